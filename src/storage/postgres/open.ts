import { PartitureError } from '../../base/errors.js';
import type { StorageOwner } from '../../node/ports/storage.js';
import { requireKnownVersion, requireOwner } from '../shared/refusals.js';
import { MIGRATIONS } from './migrations.js';
import type { Session } from './connection/session.js';

const OLDEST_SERVER = 14;

/** Advisory locks belong to a whole database, so their keys start with the schema. */
const LOCKS = { node: 1, ledger: 2 } as const;

export function lockKey(name: keyof typeof LOCKS): string {
  return `current_schema()::regnamespace::oid::int, ${LOCKS[name]}`;
}

async function first<Row>(session: Session, sql: string, ...values: string[]): Promise<Row> {
  const [rows] = await session.run([{ sql, values }]);
  return rows?.[0] as Row;
}

async function checkServer(session: Session, place: string): Promise<void> {
  const sql = `SELECT current_setting('server_version_num')::int / 10000 AS version,
    current_setting('server_encoding') AS encoding`;
  const { version, encoding } = await first<{ version: number; encoding: string }>(session, sql);
  if (version >= OLDEST_SERVER && encoding === 'UTF8') return;
  throw new PartitureError(
    'STORAGE_UNSUPPORTED',
    `The database ${place} is in ${encoding} on PostgreSQL ${version}. Use one in UTF8 on PostgreSQL ${OLDEST_SERVER} or later.`,
  );
}

/** Refuses a schema that is not this node's, writing nothing. Gives its version, or 0 if it is empty. */
export async function checkSchema(session: Session, place: string, owner: StorageOwner): Promise<number> {
  const tables = `SELECT EXISTS (SELECT FROM pg_class WHERE relnamespace = current_schema()::regnamespace) AS used,
    EXISTS (SELECT FROM pg_attribute WHERE attrelid = to_regclass('owner') AND attname = 'schema_version') AS ours`;
  const { used, ours } = await first<{ used: boolean; ours: boolean }>(session, tables);
  if (!used) return 0;
  if (!ours) {
    const remedy = "Name this node's schema, or one that is empty or does not exist yet.";
    throw new PartitureError('STORAGE_NOT_OURS', `The database ${place} holds tables of another program. ${remedy}`);
  }
  const sql = 'SELECT name, key, network_id AS "networkId", schema_version AS version FROM owner';
  const { version, ...stored } = await first<StorageOwner & { version: number }>(session, sql);
  requireKnownVersion(place, version, MIGRATIONS.length);
  requireOwner(place, 'schema', stored, owner);
  return version;
}

/**
 * Begins a transaction that creates the schema or brings it up to date, for the caller to commit. Processes that start
 * together take turns, so the first migrates and the others find nothing left to do. Says whether it was empty.
 */
export async function beginOpening(
  session: Session,
  { place, schema, mustExist }: { readonly place: string; readonly schema: string; readonly mustExist: boolean },
  owner: StorageOwner,
): Promise<boolean> {
  await checkServer(session, place);
  await session.client.query('BEGIN');
  await first(session, "SELECT pg_advisory_xact_lock(hashtextextended('partiture-ts ' || $1, 0))", schema);
  // A role that may not create schemas is refused even with IF NOT EXISTS.
  const exists = await first(session, 'SELECT FROM pg_namespace WHERE nspname = $1', schema);
  // The server notices a schema that another process has just made only when the path is set again.
  await session.client.query(`${exists ? '' : `CREATE SCHEMA "${schema}";`} SET search_path = "${schema}"`);
  const version = await checkSchema(session, place, owner);
  if (version === MIGRATIONS.length) return false;
  if (version === 0 && mustExist) {
    const remedy = 'Check the URL and the schema. To bring its records from SQLite, use "partiture migrate".';
    throw new PartitureError(
      'STORAGE_MISSING',
      `This node has run before, but the database ${place} is empty. ${remedy}`,
    );
  }
  for (const migration of MIGRATIONS.slice(version)) await session.client.query(migration);
  const values = [owner.name, owner.key, owner.networkId];
  if (version === 0) await first(session, 'INSERT INTO owner VALUES ($1, $2, $3, 0)', ...values);
  await first(session, `UPDATE owner SET schema_version = ${MIGRATIONS.length}`);
  return version === 0;
}
