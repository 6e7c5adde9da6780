import { HoldError } from '../../machines/hold.js';
import { merged } from '../../base/merged.js';
import type { BuilderEnvironment } from '../../ledger/transactions/builder.js';
import type { InFlight } from '../../machines/host.js';
import { blobKey, type LoadedBlobs } from './blobs.js';
import { parseWritten, reviveWithBlobs } from './reader.js';
import { CheckpointWriter } from './writer.js';
import type { FlowEnvironment } from '../environment.js';
import type { StoredDeadlines } from '../flow/deadline.js';
import type { FlowRow, FlowSummary, ScheduleRow } from '../rows.js';
import { emptyTrail, encodeTrail } from '../../machines/progress/trail.js';
import type { StoredSelections } from '../access/selection-numbers.js';
import type { StoredTree } from '../xstate/actor-tree.js';
import type { SessionState } from '../sessions/sessions.js';

/** How far a flow's own machine has come: not started, waiting, or done while a peer has yet to confirm a session. */
export type Body =
  | { readonly start: { readonly input: unknown } }
  | { readonly tree: StoredTree }
  | { readonly result: { readonly output: unknown } };

/** Committed before a flow runs on a node that has just crashed, and dropped once the flow waits. */
export interface CrashRecord {
  /** The run of the node that wrote it. Any other run that finds it knows that this one ended while the flow ran. */
  readonly run: string;
  /** At how many unclean ends in a row the flow was running, before that run. */
  readonly ends: number;
  /** For a suspect: the number of the group that it was started in. */
  readonly group?: number;
  /** Present while no other suspect has been running. */
  readonly alone?: boolean;
}

/** All that a waiting flow needs to carry on. */
export interface Checkpoint {
  readonly flow: string;
  readonly version: number;
  readonly body: Body;
  readonly sessions?: readonly SessionState[];
  /** How many sessions it has opened. */
  readonly opened?: number;
  /** For a responder: when its session was opened, by its peer's clock. It is remembered at least from then. */
  readonly acceptedAt?: number;
  readonly inFlight?: readonly InFlight[];
  readonly ledgerChanged?: boolean;
  readonly selections?: StoredSelections;
  readonly crashes?: CrashRecord;
  /** The node's epoch as it was written. If the node has another, this comes from an old copy of the database. */
  readonly epoch?: string;
  readonly deadlines?: StoredDeadlines;
  /** For a scheduled flow that is to be tried again if it fails: the schedule that started it. */
  readonly schedule?: ScheduleRow;
}

export async function loadCheckpoint(
  row: Pick<FlowRow, 'id' | 'checkpoint'>,
  environment: BuilderEnvironment & { readonly storage: Pick<FlowEnvironment['storage'], 'loadBlobs'> },
): Promise<{ checkpoint: Checkpoint; blobs: LoadedBlobs; misfit?: HoldError }> {
  const written = parseWritten(row.checkpoint ?? '');
  const keys = Array.from({ length: written.blobs ?? 0 }, (_, index) => blobKey(index));
  const texts = keys.length > 0 ? [...(await environment.storage.loadBlobs(row.id, keys)).values()] : [];
  const { value, blobs, tooNew } = reviveWithBlobs(written, environment, texts);
  const checkpoint = value as Checkpoint;
  if (!['start', 'tree', 'result'].some((kind) => kind in checkpoint.body)) throw new Error('It has no machine.');
  if (tooNew === undefined || 'result' in checkpoint.body) return { checkpoint, blobs };
  const message = `The flow cannot go on. ${tooNew} Install the later app, and it goes on by itself.`;
  return { checkpoint, blobs, misfit: new HoldError(message, { code: 'CONTRACT_UNKNOWN' }) };
}

export type Beginning = Pick<FlowSummary, 'id' | 'name' | 'version' | 'origin' | 'clientId' | 'initiator'> & {
  /** The deadline that its caller has set. */
  readonly deadlineAtMs?: number;
};

/** A flow before its first commit. */
export function newSummary({ deadlineAtMs: _, ...beginning }: Beginning, nowMs: number): FlowSummary {
  const startedAtMs = Math.floor(nowMs);
  const trail = encodeTrail(emptyTrail());
  return merged(beginning, { status: 'running', peers: [], startedAtMs, updatedAtMs: startedAtMs, revision: 0, trail });
}

/** A flow that starts as soon as its row is committed. */
export function unstartedRow(
  beginning: Beginning,
  input: unknown,
  nowMs: number,
  epoch: string | undefined,
  sessions?: readonly SessionState[],
): FlowRow {
  const checkpoint: Checkpoint = {
    flow: beginning.name,
    version: beginning.version,
    body: { start: { input } },
    sessions,
    epoch,
  };
  return {
    ...newSummary(beginning, nowMs),
    revision: 1,
    wakeAtMs: 0,
    checkpoint: CheckpointWriter.encode(checkpoint, 'input'),
  };
}
