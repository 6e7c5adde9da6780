import { resolve } from 'node:path';
import type { Database } from 'better-sqlite3';
import { PartitureError } from '../../base/errors.js';
import type { StateType } from '../../ledger/states/state.js';
import { PROBE, type Batch, type Storage, type StorageOwner, type StorageUser } from '../../node/ports/storage.js';
import { isProgress, Progress } from '../mark/progress.js';
import { delegatedOperations, type Operations } from '../shared/operations.js';
import { storageClosed } from '../shared/refusals.js';
import { attachmentStore } from './attachments.js';
import { backUp } from './backup.js';
import { checkMends } from './check/mends.js';
import { checkReads } from './check/reads.js';
import { commitBatch, writeFacts } from './commit.js';
import { Connection, type Synchronous } from './connection.js';
import { storageFault } from './faults.js';
import { flowStore } from './flows.js';
import { ledgerStore } from './ledger.js';
import { lockDatabase } from './lock.js';
import { checkMark, isBlank, positionOf } from './mark.js';
import { notaryStore } from './notary.js';
import { checkDatabase, IN_MEMORY, inUse, openDatabase } from './open.js';
import { admit } from './records.js';
import { coinStore } from './vault/coins.js';
import { installIndexes } from './vault/query/indexes.js';
import { lockStore, releaseOrphanedLocks } from './vault/locks.js';
import { queryStore } from './vault/query/queries.js';
import { scheduleStore } from './vault/schedules.js';
import { shareStore } from './shares.js';
import { statSync } from 'node:fs';

export interface SqliteOptions {
  readonly file: string;
  /**
   * A small file in which the node notes how far its database has come, to notice one that is older or empty. Keep it
   * out of the database's backups. Default: `file` with `.mark` added.
   */
  readonly markFile?: string;
  /** Refuses a file that is missing or empty, for a node that has run before. */
  readonly mustExist?: boolean;
}

/** A node's database in one SQLite file. */
export interface SqliteStorage extends Storage {
  /** Copies the database to a new file while the node runs. The copy holds all that was committed before the call. */
  backup(toFile: string): Promise<void>;
}

type SynchronousOperations = Synchronous<Operations>;

function operationsOn(db: Connection, stateTypes: readonly StateType[]): SynchronousOperations {
  const catalogue = db.write(() => {
    releaseOrphanedLocks(db);
    return installIndexes(db, stateTypes);
  });
  return {
    ...flowStore(db),
    ...ledgerStore(db),
    ...shareStore(db),
    ...notaryStore(db),
    ...attachmentStore(db),
    ...queryStore(db, catalogue),
    ...lockStore(db),
    ...coinStore(db, catalogue),
    ...scheduleStore(db),
    ...checkReads(db),
    ...checkMends(db),
    commit: (batch) => commitBatch(db, batch),
    loadFact: (name) => db.value('SELECT value FROM facts WHERE name = ?', name),
  };
}

/** Nothing that a commit holds leaves the node before the mark has that commit. */
function marking(
  operations: SynchronousOperations,
  progress: Progress,
  requireFile: () => void,
): SynchronousOperations {
  return {
    ...operations,
    commit(batch: Batch) {
      const own = isProgress(batch) ? progress.next() : undefined;
      if (own || batch.facts.some(({ name }) => name === PROBE)) requireFile();
      operations.commit(
        own ? { ...batch, facts: [...batch.facts, { name: progress.run, value: String(own) }] } : batch,
      );
      progress.advance({ own });
      progress.save();
    },
    // If the mark could not be written, the messages of that commit are sent from here.
    loadOutbox(peer, page) {
      progress.save();
      return operations.loadOutbox(peer, page);
    },
  };
}

function missing(file: string): PartitureError {
  const remedy =
    'Check the path, or put the newest database back, with its write-ahead log. If that is lost, use: partiture recover';
  return new PartitureError('STORAGE_MISSING', `This node has run before, but ${file} is missing or empty. ${remedy}`);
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
export function sqliteStorage(options: SqliteOptions): SqliteStorage {
  const file = options?.file === IN_MEMORY ? IN_MEMORY : resolve(checkPath('sqliteStorage', options?.file));
  const markFile = resolve(checkPath('markFile', options.markFile ?? `${file}.mark`));
  if (file === IN_MEMORY && options.markFile !== undefined)
    throw new PartitureError('CONFIG_INVALID', 'A database in memory has no mark. Leave markFile out.');
  if ([file, `${file}-wal`].includes(markFile))
    throw new PartitureError('CONFIG_INVALID', 'markFile names the database itself. Give it a file of its own.');
  let database: Database | undefined;
  let unlock: (() => void) | undefined;
  let operations: SynchronousOperations | undefined;

  const attempt = <Result>(work: () => Result | Promise<Result>): Promise<Result> =>
    new Promise((succeed) => {
      try {
        succeed(work());
      } catch (thrown) {
        throw storageFault(thrown, file);
      }
    });
  const closed = (): never => {
    throw storageClosed(file);
  };

  function close(): void {
    operations = undefined;
    if (file === IN_MEMORY) return;
    database?.close();
    unlock?.();
    database = unlock = undefined;
  }

  async function openMemory(owner: StorageOwner, stateTypes: readonly StateType[], user?: StorageUser): Promise<void> {
    if (operations) throw inUse(file);
    if (database) checkDatabase(database, file, owner);
    const db = new Connection((database ??= openDatabase(file, owner)));
    await admit(db, user);
    if (operations) throw inUse(file);
    operations = operationsOn(db, stateTypes);
  }

  async function openFile(owner: StorageOwner, stateTypes: readonly StateType[], user?: StorageUser): Promise<void> {
    if (unlock) throw inUse(file);
    const progress = new Progress(markFile, file, owner, user);
    // Refused here, the file is neither made nor touched.
    if (isBlank(file)) {
      if (options.mustExist) throw missing(file);
      progress.check(undefined);
    }
    unlock = await lockDatabase(file);
    try {
      database = openDatabase(file, owner, (opened, isEmpty) => {
        if (isEmpty && options.mustExist) throw missing(file);
        checkMark(progress, opened, isEmpty);
      });
      const db = new Connection(database);
      await admit(db, user);
      await progress.begin(positionOf(database), (facts) => db.write(() => writeFacts(db, facts)));
      const { ino } = statSync(file);
      // SQLite goes on writing to a file that has been deleted, and all of that would go with this process.
      operations = marking(operationsOn(db, stateTypes), progress, () => {
        if (statSync(file, { throwIfNoEntry: false })?.ino === ino) return;
        user?.fenced(missing(file));
        throw new PartitureError('STORAGE_UNAVAILABLE', missing(file).message);
      });
    } catch (thrown) {
      close();
      throw storageFault(thrown, file);
    }
  }

  return {
    open: (owner, stateTypes, user) =>
      file === IN_MEMORY ? attempt(() => openMemory(owner, stateTypes, user)) : openFile(owner, stateTypes, user),
    close: () => attempt(close),
    backup: (toFile) => attempt(() => backUp(database ?? closed(), resolve(checkPath('backup', toFile)))),
    ...delegatedOperations((name, args) =>
      attempt((): unknown => Reflect.apply((operations ?? closed())[name], undefined, args)),
    ),
  };
}
