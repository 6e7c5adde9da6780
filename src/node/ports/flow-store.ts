import type { PublicKey } from '../../ledger/keys/keys.js';

export type FlowStatus = 'running' | 'held' | 'completed' | 'failed' | 'killed';

/** Who started a flow: a caller of this node, a peer's session, a scheduled state, or the node itself. */
export type FlowOrigin = 'caller' | 'peer' | 'schedule' | 'node';

/** All that is stored of a flow but its checkpoint. The fields of type `string` below `revision` hold JSON. */
export interface FlowSummary {
  readonly id: string;
  readonly name: string;
  readonly version: number;
  readonly origin: FlowOrigin;
  /** Unique among the flows that have one. */
  readonly clientId?: string;
  /** The peer whose session started it. */
  readonly initiator?: PublicKey;
  readonly status: FlowStatus;
  /** The names of the parties that it has had sessions with. */
  readonly peers: readonly string[];
  readonly startedAtMs: number;
  readonly updatedAtMs: number;
  /** When it must be loaded even if nothing arrives for it; 0 for a flow that must always be in memory. */
  readonly wakeAtMs?: number;
  /** Present once it has ended: the time from which its retention counts. */
  readonly retainFromMs?: number;
  /** Counts its commits, from 1. */
  readonly revision: number;
  readonly trail: string;
  readonly waits?: string;
  readonly output?: string;
  readonly error?: string;
}

export interface FlowRow extends FlowSummary {
  /** Absent once it has ended. */
  readonly checkpoint?: string;
}

/** Text that belongs to a running flow and lies beside its checkpoint. It is deleted when the flow ends. */
export interface FlowBlob {
  readonly flowId: string;
  readonly key: string;
  /** Without text, the blob is deleted. */
  readonly text?: string;
}

/** The record of one turn. It replaces the flow's earlier record in the same slot, and stays until the flow is pruned. */
export interface HistoryRow {
  readonly flowId: string;
  readonly slot: number;
  readonly text: string;
}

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
  readonly count: number;
}

export interface FlowStore {
  /** Those that exist, in any order. */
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
