import type { UnfinishedCount } from './flow-store.js';

/** A flow belongs to one of so many shards, and each shard to one worker at a time. */
export const SHARDS = 64;

/** The fact that holds the time before which flows may have been deleted. Whichever worker sets it, it never falls. */
export const FORGOTTEN_BEFORE = 'forgottenBeforeMs';

/** Of a flow's id, or of the id of the transaction that made a scheduled state. */
export function shardOf(id: string): number {
  return parseInt(id.slice(-2), 16) % SHARDS;
}

/** The workers of a node, as one of them sees them. */
export interface Roster {
  /** The ids of their leases, in rising order. */
  readonly leases: readonly number[];
  /** How many shards this worker has, and how many nobody has. */
  readonly held: number;
  readonly free: number;
  readonly draining: boolean;
  /** Whether each shard's worker has said that it has no running flow. */
  readonly drained: boolean;
}

/** Text for whoever has a shard, or, with a box that is no shard, for the process that reads that box. */
export interface Letter {
  readonly box: number;
  readonly text: string;
}

/** What a database offers if several processes may run its node. All of its writes fail once the lease is lost. */
export interface WorkerStore {
  /** A lease that is not renewed for so long may be taken away. */
  readonly leaseMs: number;
  /** Takes a new lease, with no shards, and gives its id. If no other worker is alive, draining ends. */
  join(): Promise<number>;
  /**
   * Renews the lease, and takes away those that have expired. Gives nothing if this one is lost. `draining` sets the
   * node's mode; `drainedShards` is how many shards this worker has, if none of their flows is running.
   */
  renew(report: { readonly draining?: boolean; readonly drainedShards?: number }): Promise<Roster | undefined>;
  /**
   * After all earlier writes, frees the worker's shards but those to `keep`, and takes free ones until it has `count`.
   * Gives them all, and a range of outbox ids that is above every id so far and that nobody else will use.
   */
  hold(keep: readonly number[], count: number): Promise<{ shards: number[]; afterId: number; lastId: number }>;
  /** Wake times, schedules, the outbox, counts of unfinished flows, pruning and unlocking cover only these from now on. */
  view(shards: readonly number[]): void;
  /** Counts the unfinished flows and the unacknowledged messages of all shards. */
  backlog(): Promise<{ flows: UnfinishedCount[]; messages: { peer: string; count: number }[] }>;
  /** Ends the lease, so that the others need not wait for it to expire. */
  leave(): Promise<void>;
  /** Stores the letters in order, and then gives the notices, each under 8,000 bytes, to all workers. Any may be lost. */
  post(letters: readonly Letter[], notices: readonly string[]): Promise<void>;
  /** Removes and gives the oldest letters of these boxes. */
  take(boxes: readonly number[], limit: number): Promise<string[]>;
  onNotice(listener: (notice: string) => void): void;
}
