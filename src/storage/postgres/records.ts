import type { Records } from '../../node/ports/records.js';
import type { StorageOwner } from '../../node/ports/storage.js';
import { recordsBy } from '../shared/records.js';
import type { Session } from './connection/session.js';
import { Database } from './database.js';
import { storageFault } from './faults.js';
import { checkSchema } from './open.js';
import { settingsOf, type PostgresOptions } from './options.js';

export function recordsIn(session: Session): Records {
  return recordsBy(
    async <Row>(sql: string, ...values: (string | number)[]) => (await session.run([{ sql, values }]))[0] as Row[],
  );
}

/**
 * Reads a node's schema, whether the node runs or not. The server refuses this connection any write, and each statement
 * is a short transaction of its own, so it keeps nobody waiting. Nothing if the schema is empty.
 */
export async function readPostgres<Result>(
  options: PostgresOptions,
  owner: StorageOwner,
  work: (records: Records) => Promise<Result>,
): Promise<Result | undefined> {
  const settings = settingsOf(options);
  let session: Session | undefined;
  try {
    session = await new Database(settings).connect('check', { default_transaction_read_only: 'on' }, false);
    return (await checkSchema(session, settings.place, owner)) === 0 ? undefined : await work(recordsIn(session));
  } catch (thrown) {
    throw storageFault(thrown, settings.place);
  } finally {
    await session?.end();
  }
}
