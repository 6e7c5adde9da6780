import { PartitureError } from '../../base/errors.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { StateRef, StateType } from '../../ledger/states/state.js';
import type { FactRow } from '../../runtime/rows.js';
import type { CheckStore } from './check-store.js';
import type { Clock } from './clock.js';
import type { FlowBlob, FlowRow, FlowStore, HistoryRow, OutboxRow } from './flow-store.js';
import type { KeyRow, LedgerStore, TransactionRow } from './ledger-store.js';
import type { Logger } from './logger.js';
import type { Records } from './records.js';
import type { HandedLocks, ScheduleRow, VaultStore } from './vault-store.js';
import type { WorkerStore } from './workers.js';
import type { Share, ShareReads } from '../../machines/healing-host.js';

export { BUCKET_DIGITS } from '../../machines/healing-host.js';
export type { Share, ShareReads, StoredShare } from '../../machines/healing-host.js';

/** The fact of a database that has lost commits. Its value is the instant at which the latest loss was found. */
export const BEHIND_SINCE = 'behindSince';

/** The fact that names the latest loss by a random word. A database that has lost nothing has none. */
export const EPOCH = 'epoch';

/** What notes in a database that it has lost commits. `epoch` is a new random word of hex digits. */
export function lossFacts(since: string, epoch: string): FactRow[] {
  return [
    { name: BEHIND_SINCE, value: since },
    { name: EPOCH, value: epoch },
  ];
}

/** The fact that is written only to learn whether a commit succeeds. */
export const PROBE = 'probe';

/** The fact that tells the next start whether this process stopped in good order. Workers add `:` and a shard. */
export const RUNNING = 'running';

/** What one database transaction writes, whole or not at all: the rows of many flows' turns, and the node's own. */
export interface Batch {
  /**
   * Each replaces the flow's earlier row, which must have the revision before its own: otherwise the batch fails with
   * `FLOW_STALE`. A flow that has ended loses its blobs and its soft locks.
   */
  readonly flows: readonly FlowRow[];
  readonly blobs: readonly FlowBlob[];
  /** At most one for each flow. */
  readonly history?: readonly HistoryRow[];
  readonly transactions: readonly TransactionRow[];
  readonly keys: readonly KeyRow[];
  /** See `HealingHost.share`. */
  readonly shares?: readonly Share[];
  readonly outbox: readonly OutboxRow[];
  /** The ids of outbox rows to delete. */
  readonly acknowledged: readonly number[];
  /** The states whose scheduled flows start in this batch. Their schedules are deleted. */
  readonly firedSchedules?: readonly StateRef[];
  /** Stored after those are deleted, each unless its state is consumed. */
  readonly retriedSchedules?: readonly ScheduleRow[];
  /** Locks change hands before the flows that end in this batch lose theirs. */
  readonly handedLocks?: readonly HandedLocks[];
  readonly facts: readonly FactRow[];
}

export function flowStale(place: string): PartitureError {
  return new PartitureError(
    'FLOW_STALE',
    `The database ${place} holds another revision of a flow than this process had, so nothing was written. ` +
      'Check that no other program writes to it.',
  );
}

/** Whose data a database holds. It refuses to open for anyone else. */
export interface StorageOwner {
  readonly name: string;
  readonly key: PublicKey;
  readonly networkId: string;
}

/** The node that has a database open. */
export interface StorageUser {
  readonly clock: Clock;
  readonly logger: Logger;
  /** Whether it has given verdicts, or may give them. */
  isNotary(): boolean;
  /** The database is no longer as this process left it, and refuses it from now on. Only a new start can go on. */
  fenced(error: PartitureError): void;
  /** Called before the indexes are changed. It throws to refuse the database, or gives facts to store. */
  admit?(records: Records): Promise<FactRow[]>;
}

/** A node's database, as `sqliteStorage` or `postgresStorage` gives it. Only the node uses it. */
export interface Storage {
  /** Only for the type checker. */
  readonly types?: { readonly port: 'storage' };
}

/**
 * @internal Declared apart, so that the published types leave it free to change.
 *
 * Reads see only what is committed. A fault that may pass (busy, full, disconnected, an I/O error)
 * is thrown as a `PartitureError` with the code `STORAGE_UNAVAILABLE`, and the node tries again.
 */
export interface Storage extends FlowStore, LedgerStore, VaultStore, CheckStore, ShareReads {
  /** Present once it is open, if several processes may have it open at once. */
  readonly workers?: WorkerStore;
  /**
   * Creates or migrates the schema, and the indexes that the state types declare. A database that is behind its mark gets
   * the fact `BEHIND_SINCE` if `user` is no notary, and is otherwise refused with `STORAGE_BEHIND`.
   */
  open(owner: StorageOwner, stateTypes: readonly StateType[], user?: StorageUser): Promise<void>;
  /** Durable when it resolves. The node has one commit under way at most. */
  commit(batch: Batch): Promise<void>;
  loadFact(name: string): Promise<string | undefined>;
  close(): Promise<void>;
}
