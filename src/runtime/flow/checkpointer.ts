import { PartitureError, toPartitureError } from '../../base/errors.js';
import type { Body, Checkpoint, CrashRecord } from '../checkpoint/checkpoint.js';
import type { LoadedBlobs } from '../checkpoint/blobs.js';
import { CheckpointWriter } from '../checkpoint/writer.js';
import type { Host } from '../host.js';
import { ActorTree } from '../xstate/actor-tree.js';

/** How often in a row a flow that cannot be stored may yield without a commit. */
const MAX_UNSTORED_TURNS = 1_000;

export type WrittenCheckpoint = ReturnType<CheckpointWriter['write']>;

/** What a checkpoint holds of a flow, besides what its host keeps. */
interface FlowState {
  readonly name: string;
  readonly version: number;
  readonly crashes: CrashRecord | undefined;
  readonly schedule: Checkpoint['schedule'];
}

function storedBody(body: Body | ActorTree): Body {
  return body instanceof ActorTree ? { tree: body.store() } : body;
}

/** Writes the checkpoints of one flow while it is in memory. */
export class Checkpointer {
  readonly #host: Host;
  readonly #writer: CheckpointWriter;
  #unstoredTurns = 0;

  constructor(host: Host, blobs: LoadedBlobs | undefined) {
    this.#host = host;
    this.#writer = new CheckpointWriter(blobs, host.resources.labels);
  }

  /** Whether the last attempt wrote nothing, so that the flow's turn is still open. */
  get isBehind(): boolean {
    return this.#unstoredTurns > 0;
  }

  /**
   * Throws if the flow holds something that cannot be stored. A flow that only yields did not choose to stop where it is,
   * so for a while it gets nothing instead, and may run on to a place where it can be stored.
   */
  write(flow: FlowState, body: Body | ActorTree, isYielding: boolean): WrittenCheckpoint | undefined {
    try {
      const written = this.#writer.write(this.#checkpointOf(flow, storedBody(body)));
      this.#unstoredTurns = 0;
      return written;
    } catch (thrown) {
      if (isYielding && ++this.#unstoredTurns < MAX_UNSTORED_TURNS) return undefined;
      const { code, message } = toPartitureError(thrown);
      const place = message.replace(/^flow\.body\.tree\.root\S*?\.context\./, 'The variable ');
      throw new PartitureError(code, `The flow cannot be stored while it waits. ${place}`);
    }
  }

  #checkpointOf({ name, version, crashes, schedule }: FlowState, body: Body): Checkpoint {
    const { sessions, ledger, vaultAccess, deadlines } = this.#host;
    const { inFlight, changed } = ledger;
    return {
      flow: name,
      version,
      body,
      sessions: sessions.store(),
      opened: sessions.opened,
      acceptedAt: sessions.acceptedAt || undefined,
      inFlight: inFlight.length > 0 ? inFlight : undefined,
      ledgerChanged: changed || undefined,
      selections: vaultAccess.selections.store(),
      crashes,
      epoch: this.#host.healing.epoch,
      deadlines: deadlines.store(),
      schedule,
    };
  }
}

/** The machines of a failing flow as text, for its history. Gives nothing if they cannot be stored. */
export function postMortemOf(body: Body | ActorTree): string | undefined {
  try {
    return CheckpointWriter.encode({ body: storedBody(body) }, 'flow');
  } catch {
    // What cannot be stored may be the very reason why the flow failed.
    return undefined;
  }
}
