import type { ErrorRecord } from '../../base/errors.js';
import type { Wait } from '../../machines/host.js';
import { decodeTrail, type Trail, type TrailChange } from '../../machines/progress/trail.js';
import type { Environment } from '../environment.js';
import type { FlowRow, FlowStatus } from '../ports/flow-store.js';
import { addresseeOf } from '../../runtime/sessions/wire.js';
import { contextsOf, type MachineContext } from './contexts.js';
import { FORMAT, STEP_STATUSES, TAIL, type Head, type MessageEntry } from '../../runtime/history/format.js';

/** A message that a flow sent or took in. */
export interface HistoryMessage {
  readonly kind: 'in' | 'out';
  readonly atMs: number;
  /** The other party's name, and the id that the session's flow has on its node. */
  readonly peer: string;
  readonly peerFlowId: string;
  readonly session: string;
  readonly seq: number;
  /** The payload's field `type`, if it has one. */
  readonly type?: string;
  /** JSON, or an excerpt of it if it is shorter than `length`. Empty if the message only opens or ends the session. */
  readonly payload: string;
  readonly length: number;
  /** Present if nothing follows, with the error if there is one. */
  readonly ending?: MessageEntry[6];
}

export type HistoryEntry =
  | HistoryMessage
  | ({ readonly kind: 'step'; readonly atMs: number } & TrailChange)
  | { readonly kind: 'event'; readonly atMs: number; readonly type: string };

/** What a flow did between two waits, and how that left it. */
export interface HistoryTurn {
  /** From 1. */
  readonly number: number;
  readonly startedAtMs: number;
  readonly endedAtMs: number;
  readonly entries: readonly HistoryEntry[];
  /** How many entries were left out of a very long turn. */
  readonly omitted: number;
  /** The ids of the transactions that it recorded. */
  readonly transactions: readonly string[];
  readonly status: FlowStatus;
  readonly waits: readonly Wait[];
  readonly error?: ErrorRecord;
  /** Present where the entries of the kept turns may not be enough to work it out. */
  readonly trail?: Trail;
  readonly contexts?: readonly MachineContext[];
}

function typeOf(payload: string): string | undefined {
  try {
    const { type } = JSON.parse(payload) as { type?: unknown };
    return typeof type === 'string' ? type.slice(0, 64) : undefined;
  } catch {
    return /"type":"([\w.-]+)"\}$/.exec(payload.slice(-TAIL))?.[1];
  }
}

function messageOf(
  entry: MessageEntry,
  payload: string,
  flowId: string,
  environment: Environment,
): Omit<HistoryMessage, 'atMs'> {
  const [kind, , key, session, seq, length, ending] = entry;
  const peer = environment.network.memberByKey(key)?.party.name ?? key;
  const openedAt = session.startsWith(flowId) ? 0 : undefined;
  const peerFlowId = addresseeOf(environment.identity.party.key, { session, seq, openedAt });
  return { kind, peer, peerFlowId, session, seq, type: typeOf(payload), payload, length, ending };
}

function turnOf(text: string, row: FlowRow, environment: Environment): HistoryTurn | undefined {
  const [head = '', waits, error, trail, kept, ...excerpts] = text.split('\n');
  const [format, number, startedAtMs, tookMs, status, stored, transactions, omitted] = JSON.parse(head) as Head;
  if (format !== FORMAT || number > row.revision) return undefined;
  const detail = environment.recentTurns?.find(row.id, number);
  const payloads = [...(detail?.payloads ?? excerpts)];
  let path: readonly string[] = [];
  const entries = stored.map((entry): HistoryEntry => {
    const atMs = startedAtMs + entry[1];
    if (entry[0] === 'event') return { kind: 'event', atMs, type: entry[2] };
    if (typeof entry[0] === 'string') return { ...messageOf(entry, payloads.shift() ?? '', row.id, environment), atMs };
    const [code, , shared, names = [], note] = entry;
    path = path.slice(0, shared).concat(names);
    return { kind: 'step', atMs, path, status: STEP_STATUSES[code], note };
  });
  const checkpoint = detail?.checkpoint ?? kept;
  return {
    number,
    startedAtMs,
    endedAtMs: startedAtMs + tookMs,
    entries,
    omitted,
    transactions,
    status,
    waits: waits ? (JSON.parse(waits) as Wait[]) : [],
    error: error ? (JSON.parse(error) as ErrorRecord) : undefined,
    trail: trail ? decodeTrail(trail) : undefined,
    contexts: checkpoint ? contextsOf(checkpoint) : undefined,
  };
}

/** The kept turns of a flow, up to the one that wrote this row, oldest first. */
export async function readHistory(row: FlowRow, environment: Environment): Promise<HistoryTurn[]> {
  const texts = await environment.storage.loadHistory(row.id);
  return texts.flatMap((text) => turnOf(text, row, environment) ?? []).sort((a, b) => a.number - b.number);
}
