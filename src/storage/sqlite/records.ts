import type { Records } from '../../node/ports/records.js';
import type { StorageOwner, StorageUser } from '../../node/ports/storage.js';
import { recordsBy } from '../shared/records.js';
import { writeFacts } from './commit.js';
import { Connection } from './connection.js';
import { connectTo } from './driver.js';
import { storageFault } from './faults.js';
import { checkDatabase } from './open.js';

function recordsIn(db: Connection): Records {
  return recordsBy(
    <Row>(sql: string, ...values: unknown[]) =>
      new Promise<Row[]>((resolve) => resolve(db.all(sql.replace(/\$\d/g, '?'), ...values))),
  );
}

/** Lets the node refuse a database that it is opening, and stores what it notes otherwise. */
export async function admit(db: Connection, user: StorageUser | undefined): Promise<void> {
  const facts = (await user?.admit?.(recordsIn(db))) ?? [];
  if (facts.length > 0) db.write(() => writeFacts(db, facts));
}

/** Reads a copy of a node's database, which nothing else has open. Nothing if that is empty. */
export async function readSqliteCopy<Result>(
  file: string,
  owner: StorageOwner,
  work: (records: Records) => Promise<Result>,
): Promise<Result | undefined> {
  const database = connectTo(file);
  try {
    return checkDatabase(database, file, owner) === 0 ? undefined : await work(recordsIn(new Connection(database)));
  } catch (thrown) {
    throw storageFault(thrown, file);
  } finally {
    database.close();
  }
}
