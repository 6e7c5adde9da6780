import type { StateType } from '../../ledger/states/state.js';
import type { Batch, Storage, StorageOwner, StorageUser } from '../../node/ports/storage.js';
import type { WorkerStore } from '../../node/ports/workers.js';
import type { Position } from '../mark/file.js';
import { isProgress, Progress } from '../mark/progress.js';
import { delegatedOperations, type Operations } from '../shared/operations.js';
import { storageClosed } from '../shared/refusals.js';
import { statementsOf, writeFacts } from './commit.js';
import { Database, POSITION, type Settings } from './database.js';
import { storageFault } from './faults.js';
import { flowStore } from './flows.js';
import { ledgerStore } from './ledger.js';
import { beginOpening } from './open.js';
import { settingsOf, type PostgresOptions } from './options.js';
import { recordsIn } from './records.js';
import { onlyRow } from './statement.js';
import { checkStore } from './vault/check.js';
import { coinStore } from './vault/coins.js';
import { catalogueOf, installIndexes } from './vault/query/indexes.js';
import { lockStore, releaseOrphanedLocks } from './vault/locks.js';
import { queryStore } from './vault/query/queries.js';
import { workerStore } from './workers.js';
import { shareStore } from './shares.js';

/** An index may take any time to build, but a process that freezes meanwhile must not keep the others out. */
const OPENING = { statement_timeout: '0', idle_in_transaction_session_timeout: '30s' };

function operationsOn(db: Database, stateTypes: readonly StateType[], progress: Progress): Operations {
  const flows = flowStore(db);
  const catalogue = catalogueOf(stateTypes);
  return {
    ...flows,
    ...ledgerStore(db),
    ...shareStore(db),
    ...queryStore(db, catalogue),
    ...lockStore(db),
    ...coinStore(db, catalogue),
    ...checkStore(db),
    async commit(batch) {
      await db.writeCounted(statementsOf(batch), isProgress(batch));
      progress.save();
    },
    // These messages may be of a commit that the mark lacks: one that lost its answer, or whose worker has died.
    async loadOutbox(peer, page) {
      const rows = await flows.loadOutbox(peer, page);
      if (rows.length > 0) await db.catchUp();
      return rows;
    },
    loadFact: async (name) =>
      (await db.lookUp<{ value: string }>('SELECT value FROM facts WHERE name = $1', name))[0]?.value,
  };
}

/** Gives the facts that the node wants stored once it has the schema. */
async function prepareSchema(
  db: Database,
  owner: StorageOwner,
  stateTypes: readonly StateType[],
  progress: Progress,
  user: StorageUser | undefined,
): Promise<Batch['facts']> {
  const session = await db.connect('opening', OPENING, false);
  try {
    const isEmpty = await beginOpening(session, db.settings, owner);
    const [rows] = await session.run([{ sql: POSITION, values: [progress.mark?.run ?? ''] }]);
    progress.check(isEmpty ? undefined : onlyRow<Position>(rows));
    const facts = (await user?.admit?.(recordsIn(session))) ?? [];
    await installIndexes(session, stateTypes);
    await session.client.query('COMMIT');
    return facts;
  } finally {
    await session.end();
  }
}

/** No other process is connected, and one that comes back from a lost connection can write nothing unawares. */
async function takeOver(db: Database): Promise<void> {
  const leases = await db.writeUnleased<object>(
    { sql: 'DELETE FROM leases' },
    { sql: releaseOrphanedLocks('NULL') },
    { sql: 'INSERT INTO leases (process) VALUES ($1) RETURNING id', values: [db.process] },
  );
  db.holdLease(onlyRow<{ id: number }>(leases).id);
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

  async function close(): Promise<void> {
    const closing = db;
    db = operations = workers = undefined;
    await closing?.close();
  }

  async function open(owner: StorageOwner, stateTypes: readonly StateType[], user?: StorageUser): Promise<void> {
    if (db) throw db.inUse();
    const progress = new Progress(settings.markFile, settings.place, owner, user);
    const opening = (db = new Database(settings));
    try {
      const noted = await prepareSchema(opening, owner, stateTypes, progress, user);
      if (settings.leaseMs === undefined) await takeOver(opening);
      else workers = workerStore(opening, settings.leaseMs);
      if (noted.length > 0) await opening.writeUnleased(writeFacts(noted));
      const found = onlyRow<Position>(await opening.lookUp<object>(POSITION, progress.run));
      await progress.begin(found, async (facts) => void (await opening.writeUnleased(writeFacts(facts))));
      opening.watch(progress, (error) => user?.fenced(error));
    } catch (thrown) {
      await close();
      throw storageFault(thrown, settings.place);
    }
    operations = operationsOn(opening, stateTypes, progress);
  }

  return {
    get workers() {
      return workers;
    },
    open,
    close,
    ...delegatedOperations((name, args) =>
      operations
        ? (Reflect.apply(operations[name], undefined, args) as Promise<unknown>)
        : Promise.reject(storageClosed(settings.place)),
    ),
  };
}
