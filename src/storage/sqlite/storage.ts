import { resolve } from 'node:path';
import type { Database } from 'better-sqlite3';
import { PartitureError } from '../../ledger/errors.js';
import type { StateType } from '../../ledger/state.js';
import type { Storage, StorageOwner } from '../../node/ports/storage.js';
import { attachmentStore } from './attachments.js';
import { backUp } from './backup.js';
import { commitBatch } from './commit.js';
import { Connection, type Synchronous } from './connection.js';
import { storageFault } from './faults.js';
import { flowStore } from './flows.js';
import { ledgerStore } from './ledger.js';
import { notaryStore } from './notary.js';
import { checkDatabase, IN_MEMORY, inUse, openDatabase } from './open.js';
import { coinStore } from './vault/coins.js';
import { installIndexes } from './vault/indexes.js';
import { lockStore, releaseOrphanedLocks } from './vault/locks.js';
import { queryStore } from './vault/queries.js';
import { scheduleStore } from './vault/schedules.js';

/** A node's database in one SQLite file. */
export interface SqliteStorage extends Storage {
  /** Copies the database to a new file while the node runs. The copy holds all that was committed before the call. */
  backup(toFile: string): Promise<void>;
}

type Operations = Synchronous<Omit<Storage, 'open' | 'close' | 'workers'>>;

function operationsOn(db: Connection, stateTypes: readonly StateType[]): Operations {
  const catalogue = db.write(() => {
    releaseOrphanedLocks(db);
    return installIndexes(db, stateTypes);
  });
  return {
    ...flowStore(db),
    ...ledgerStore(db),
    ...notaryStore(db),
    ...attachmentStore(db),
    ...queryStore(db, catalogue),
    ...lockStore(db),
    ...coinStore(db, catalogue),
    ...scheduleStore(db),
    commit: (batch) => commitBatch(db, batch),
    loadFact: (name) => db.value('SELECT value FROM facts WHERE name = ?', name),
  };
}

function checkPath(name: string, file: unknown): string {
  // The driver trims a path, and takes an empty one for a database that vanishes when it is closed.
  if (typeof file === 'string' && file !== '' && file === file.trim()) return file;
  throw new PartitureError('CONFIG_INVALID', `${name} needs the path of a file, not ${JSON.stringify(file)}.`);
}

/**
 * Keeps a node's data in a SQLite file, which is made if it is missing and which one node at a time can open. With the
 * file `:memory:`, the data lasts as long as the returned value, also from one node to the next.
 *
 * @example
 * const storage = sqliteStorage({ file: 'data/acme.db' });
 */
export function sqliteStorage(options: { readonly file: string }): SqliteStorage {
  const file = options?.file === IN_MEMORY ? IN_MEMORY : resolve(checkPath('sqliteStorage', options?.file));
  let database: Database | undefined;
  let operations: Operations | undefined;

  const attempt = <Result>(work: () => Result | Promise<Result>): Promise<Result> =>
    new Promise((succeed) => {
      try {
        succeed(work());
      } catch (thrown) {
        throw storageFault(thrown, file);
      }
    });
  const closed = (): never => {
    throw new PartitureError('STORAGE_CLOSED', `The database ${file} is not open. Start its node first.`);
  };
  const serve = <Name extends keyof Operations>(name: Name): Storage[Name] =>
    ((...args: unknown[]) =>
      attempt(() => ((operations ?? closed())[name] as (...args: unknown[]) => unknown)(...args))) as Storage[Name];

  function close(): void {
    operations = undefined;
    if (file === IN_MEMORY) return;
    database?.close();
    database = undefined;
  }

  function open(owner: StorageOwner, stateTypes: readonly StateType[]): void {
    if (operations) throw inUse(file);
    if (database) checkDatabase(database, file, owner);
    database ??= openDatabase(file, owner);
    try {
      operations = operationsOn(new Connection(database), stateTypes);
    } catch (thrown) {
      close();
      throw thrown;
    }
  }

  return {
    open: (owner, stateTypes) => attempt(() => open(owner, stateTypes)),
    close: () => attempt(close),
    backup: (toFile) => attempt(() => backUp(database ?? closed(), resolve(checkPath('backup', toFile)))),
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
