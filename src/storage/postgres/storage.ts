import type { StateType } from '../../ledger/state.js';
import type { Storage, StorageOwner } from '../../node/ports/storage.js';
import type { WorkerStore } from '../../node/ports/workers.js';
import { statementsOf } from './commit.js';
import { Database, type Settings } from './database.js';
import { storageFault } from './faults.js';
import { flowStore } from './flows.js';
import { storageClosed } from './lane.js';
import { ledgerStore } from './ledger.js';
import { beginOpening } from './open.js';
import { settingsOf, type PostgresOptions } from './options.js';
import { coinStore } from './vault/coins.js';
import { catalogueOf, installIndexes } from './vault/indexes.js';
import { lockStore, releaseOrphanedLocks } from './vault/locks.js';
import { queryStore } from './vault/queries.js';
import { workerStore } from './workers.js';

type Operations = Omit<Storage, 'open' | 'close' | 'workers'>;

/** An index may take any time to build, but a process that freezes meanwhile must not keep the others out. */
const OPENING = { statement_timeout: '0', idle_in_transaction_session_timeout: '30s' };

function operationsOn(db: Database, stateTypes: readonly StateType[]): Operations {
  const catalogue = catalogueOf(stateTypes);
  return {
    ...flowStore(db),
    ...ledgerStore(db),
    ...queryStore(db, catalogue),
    ...lockStore(db),
    ...coinStore(db, catalogue),
    commit: async (batch) => void (await db.write(...statementsOf(batch))),
    loadFact: async (name) =>
      (await db.lookUp<{ value: string }>('SELECT value FROM facts WHERE name = $1', name))[0]?.value,
  };
}

async function prepareSchema(db: Database, owner: StorageOwner, stateTypes: readonly StateType[]): Promise<void> {
  const session = await db.connect('opening', OPENING, false);
  try {
    await beginOpening(session, db.settings, owner);
    await installIndexes(session, stateTypes);
    await session.client.query('COMMIT');
  } finally {
    await session.end();
  }
}

/** No other process is connected, and one that comes back from a lost connection will find its lease gone. */
async function takeOver(db: Database): Promise<void> {
  const [lease] = await db.writeUnleased<{ id: number }>(
    { sql: 'DELETE FROM leases' },
    { sql: releaseOrphanedLocks('NULL') },
    { sql: 'INSERT INTO leases (process) VALUES ($1) RETURNING id', values: [db.process] },
  );
  db.holdLease((lease as { id: number }).id);
}

/**
 * Keeps a node's data in a schema of a PostgreSQL database. It needs the package `pg`.
 *
 * @example
 * const storage = postgresStorage({ url: 'postgres://acme@db.internal/ledger', workers: true });
 */
export function postgresStorage(options: PostgresOptions): Storage {
  const settings: Settings = settingsOf(options);
  let db: Database | undefined;
  let operations: Operations | undefined;
  let workers: WorkerStore | undefined;

  const serve = <Name extends keyof Operations>(name: Name): Storage[Name] =>
    ((...args: unknown[]) =>
      operations
        ? (operations[name] as (...args: unknown[]) => unknown)(...args)
        : Promise.reject(storageClosed(settings.place))) as Storage[Name];

  async function close(): Promise<void> {
    const closing = db;
    db = operations = workers = undefined;
    await closing?.close();
  }

  async function open(owner: StorageOwner, stateTypes: readonly StateType[]): Promise<void> {
    if (db) throw db.inUse();
    const opening = (db = new Database(settings));
    try {
      await prepareSchema(opening, owner, stateTypes);
      if (settings.leaseMs === undefined) await takeOver(opening);
      else workers = workerStore(opening, settings.leaseMs);
    } catch (thrown) {
      await close();
      throw storageFault(thrown, settings.place);
    }
    operations = operationsOn(opening, stateTypes);
  }

  return {
    get workers() {
      return workers;
    },
    open,
    close,
    commit: serve('commit'),
    loadFact: serve('loadFact'),
    loadFlows: serve('loadFlows'),
    flowIdByClientId: serve('flowIdByClientId'),
    listFlows: serve('listFlows'),
    countUnfinished: serve('countUnfinished'),
    wakeTimes: serve('wakeTimes'),
    loadBlobs: serve('loadBlobs'),
    loadHistory: serve('loadHistory'),
    outboxSizes: serve('outboxSizes'),
    loadOutbox: serve('loadOutbox'),
    pruneFlows: serve('pruneFlows'),
    loadTransactions: serve('loadTransactions'),
    loadLinks: serve('loadLinks'),
    loadStates: serve('loadStates'),
    loadKeys: serve('loadKeys'),
    claim: serve('claim'),
    putAttachment: serve('putAttachment'),
    attachmentSizes: serve('attachmentSizes'),
    readAttachment: serve('readAttachment'),
    queryStates: serve('queryStates'),
    totalStates: serve('totalStates'),
    vaultVersion: serve('vaultVersion'),
    vaultChanges: serve('vaultChanges'),
    lockStates: serve('lockStates'),
    unlockStates: serve('unlockStates'),
    selectCoins: serve('selectCoins'),
    listSchedules: serve('listSchedules'),
  };
}
