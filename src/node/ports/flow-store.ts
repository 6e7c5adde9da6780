import type { PublicKey } from '../../ledger/keys/keys.js';
import type { FlowRow, FlowStatus, FlowSummary } from '../../runtime/rows.js';

export type { FlowBlob, FlowOrigin, FlowRow, FlowStatus, FlowSummary, HistoryRow } from '../../runtime/rows.js';

/** A message that its peer has not acknowledged. */
export interface OutboxRow {
  /** Rises in the order of sending. */
  readonly id: number;
  readonly flowId: string;
  readonly peer: PublicKey;
  readonly line: string;
}

export interface FlowFilter {
  readonly name?: string;
  readonly status?: readonly FlowStatus[];
  /** The full name of one of its peers. */
  readonly peer?: string;
  /** Bounds on `startedAtMs`: the first inclusive, the second exclusive. */
  readonly fromMs?: number;
  readonly untilMs?: number;
}

export interface UnfinishedCount {
  readonly name: string;
  readonly version: number;
  readonly status: 'running' | 'held';
  readonly initiator?: PublicKey;
  /** For the node's own flows: the name of their first peer. */
  readonly peer?: string;
  readonly count: number;
}

export interface FlowStore {
  /** The rows of those of the flows that exist, in any order. */
  loadFlows(ids: readonly string[]): Promise<FlowRow[]>;
  flowIdByClientId(clientId: string): Promise<string | undefined>;
  /** Newest first, by `startedAtMs` and then `id`, from just past `after`. */
  listFlows(
    filter: FlowFilter,
    page: { readonly limit: number; readonly after?: Pick<FlowSummary, 'startedAtMs' | 'id'> },
  ): Promise<FlowSummary[]>;
  countUnfinished(): Promise<UnfinishedCount[]>;
  /** The flows that have a `wakeAtMs`, by that and then `id`, from just past `after`. */
  wakeTimes(page: { readonly limit: number; readonly after?: WakeTime }): Promise<WakeTime[]>;
  loadBlobs(flowId: string, keys: readonly string[]): Promise<Map<string, string>>;
  /** The texts of a flow's history, in any order. */
  loadHistory(flowId: string): Promise<string[]>;
  /** For each peer with messages waiting, how many, and the highest id. */
  outboxSizes(): Promise<{ peer: PublicKey; count: number; lastId: number }[]>;
  /** In the order of their ids. Stops after `limit` rows, or after the row that passes `maxBytes` of text. */
  loadOutbox(
    peer: PublicKey,
    page: { readonly afterId: number; readonly limit: number; readonly maxBytes: number },
  ): Promise<OutboxRow[]>;
  /** Deletes at most `limit` ended flows whose `retainFromMs` is below `beforeMs`, with their history, and says how many. */
  pruneFlows(beforeMs: number, limit: number): Promise<number>;
}

export interface WakeTime {
  readonly id: string;
  readonly wakeAtMs: number;
}
