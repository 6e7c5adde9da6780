import { isDeepStrictEqual } from 'node:util';
import { PartitureError } from '../../base/errors.js';
import type { StorageOwner } from '../../node/ports/storage.js';
import type { Criteria } from '../../node/ports/vault-store.js';
import { Database } from '../postgres/database.js';
import { storageFault } from '../postgres/faults.js';
import { flowStore as postgresFlows } from '../postgres/flows.js';
import { beginOpening, lockKey } from '../postgres/open.js';
import { settingsOf, type PostgresOptions } from '../postgres/options.js';
import type { Session } from '../postgres/connection/session.js';
import { queryStore as postgresQueries } from '../postgres/vault/query/queries.js';
import { Connection } from '../sqlite/connection.js';
import { storageFault as sqliteFault } from '../sqlite/faults.js';
import { flowStore as sqliteFlows } from '../sqlite/flows.js';
import { lockDatabase } from '../sqlite/lock.js';
import { isBlank } from '../sqlite/mark.js';
import { openDatabase } from '../sqlite/open.js';
import { queryStore as sqliteQueries } from '../sqlite/vault/query/queries.js';
import { COPIES, MERGED_TABLES, RESUME_NUMBERING, type Copy, type SourceRow } from './tables.js';

const PAGE_ROWS = 1_000;
const PAGE_CHARACTERS = 8 * 1024 * 1024;

export interface Migrated {
  /** How many rows each table has. */
  readonly rows: Readonly<Record<string, number>>;
  readonly unfinishedFlows: number;
}

function mismatch(what: string): PartitureError {
  const remedy = 'The SQLite file still holds the node. Drop the schema in PostgreSQL, and please report this.';
  return new PartitureError('MIGRATION_FAILED', `The copy differs from the original in ${what}. ${remedy}`);
}

function* pagesOf(rows: Iterable<SourceRow>): Generator<SourceRow[]> {
  let [page, characters] = [[] as SourceRow[], 0];
  for (const row of rows) {
    page.push(row);
    for (const cell of Object.values(row)) characters += String(cell).length;
    if (page.length < PAGE_ROWS && characters < PAGE_CHARACTERS) continue;
    yield page;
    [page, characters] = [[], 0];
  }
  if (page.length > 0) yield page;
}

async function count(session: Session, from: string, values?: Buffer[]): Promise<number> {
  const [rows] = await session.run([{ sql: `SELECT count(*) FROM ${from}`, values }]);
  return (rows?.[0] as { count: number }).count;
}

/** Copies a table, then reads the original again and finds each of its rows in the copy. */
async function copyTable(source: Connection, session: Session, copy: Copy): Promise<number> {
  const { name, key, table } = copy;
  const insert = `INSERT INTO ${name} (${table.columns}) ${table.select}`;
  for (const page of pagesOf(copy.rows(source))) await session.run([{ sql: insert, values: table.values(page) }]);
  const of = (alias: string, columns: string): string => `ROW(${columns.replace(/\w+/g, `${alias}.$&`)})`;
  const found = `(${table.select}) g WHERE ${of('g', table.columns)}::text =
    (SELECT ${of('t', table.columns)}::text FROM ${name} t WHERE ${of('t', key)} = ${of('g', key)})`;
  let same = 0;
  for (const page of pagesOf(copy.rows(source))) same += await count(session, found, table.values(page));
  const total = source.value<number>(`SELECT count(*) FROM ${name}`);
  if (same !== total || (await count(session, name)) !== total) throw mismatch(`the table ${name}`);
  return same;
}

async function copyAll(source: Connection, target: Database, owner: StorageOwner): Promise<Migrated['rows']> {
  const known = [...COPIES.map(({ name }) => name), ...MERGED_TABLES];
  const tables = source.all<{ name: string }>(
    "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB 'sqlite_*'",
  );
  const unknown = tables.find(({ name }) => !known.includes(name));
  if (unknown) throw mismatch(`the table ${unknown.name}, which PostgreSQL has no place for`);
  const session = await target.connect('migration', { statement_timeout: '0' });
  try {
    await beginOpening(session, target.settings, owner);
    const lock = `pg_try_advisory_xact_lock(${lockKey('node')}) locked WHERE locked`;
    if ((await count(session, lock)) === 0) throw target.inUse();
    for (const { name } of COPIES) {
      if ((await count(session, `(SELECT FROM ${name} LIMIT 1) first`)) === 0) continue;
      const fault = `The database ${target.settings.place} holds records of this node already, which are never overwritten.`;
      throw new PartitureError(
        'STORAGE_NOT_EMPTY',
        `${fault} Name another schema, or drop that one if it is of no use.`,
      );
    }
    const rows: Record<string, number> = {};
    for (const copy of COPIES) rows[copy.name] = await copyTable(source, session, copy);
    await session.run(
      [...RESUME_NUMBERING, `ANALYZE ${COPIES.map(({ name }) => name).join()}`].map((sql) => ({ sql })),
    );
    await session.client.query('COMMIT');
    return rows;
  } finally {
    await session.end();
  }
}

/** Asks both databases what a node would ask: for each unfinished flow, and each state in the vault. */
async function compareAnswers(source: Connection, target: Database): Promise<number> {
  const before = { ...sqliteFlows(source), ...sqliteQueries(source, new Map()) };
  const after = { ...postgresFlows(target), ...postgresQueries(target, new Map()) };
  const unfinished = source.all<{ id: string }>('SELECT id FROM flows WHERE retain_from IS NULL');
  for (const page of pagesOf(unfinished)) {
    const ids = page.map(({ id }) => String(id));
    const copies = new Map((await after.loadFlows(ids)).map((flow) => [flow.id, flow]));
    const changed = before.loadFlows(ids).find((flow) => !isDeepStrictEqual(flow, copies.get(flow.id)));
    if (changed) throw mismatch(`the flow ${changed.id}`);
  }
  for (const { type } of source.all<{ type: string }>('SELECT DISTINCT type FROM states')) {
    const criteria: Criteria = { type, status: 'all', tags: [] };
    let last: string | undefined;
    do {
      const page = { sort: [], newestFirst: false, limit: PAGE_ROWS, after: last };
      const states = before.queryStates(criteria, page);
      if (!isDeepStrictEqual(states, await after.queryStates(criteria, page))) throw mismatch(`the states of ${type}`);
      last = states.at(-1)?.ref;
    } while (last !== undefined);
  }
  return unfinished.length;
}

/**
 * Copies a stopped node's SQLite file into an empty schema, in one transaction, and checks the copy. `switchOver` runs
 * after that, while the file is still locked against a node that starts.
 */
export async function migrateToPostgres(
  from: { readonly file: string; readonly owner: StorageOwner },
  to: PostgresOptions,
  switchOver: () => Promise<void>,
): Promise<Migrated> {
  const target = new Database(settingsOf(to));
  const missing = new PartitureError(
    'STORAGE_MISSING',
    `${from.file} is missing or empty, so there is nothing to migrate.`,
  );
  if (isBlank(from.file)) throw missing;
  const unlock = await lockDatabase(from.file);
  let source: Connection | undefined;
  try {
    // Its copy would pass for the database of a node that has run.
    const refuseEmpty = (_: unknown, isEmpty: boolean): void => {
      if (isEmpty) throw missing;
    };
    source = new Connection(openDatabase(from.file, from.owner, refuseEmpty));
    let migrated: Migrated;
    try {
      const rows = await copyAll(source, target, from.owner);
      migrated = { rows, unfinishedFlows: await compareAnswers(source, target) };
    } catch (thrown) {
      throw storageFault(sqliteFault(thrown, from.file), target.settings.place);
    }
    await switchOver();
    return migrated;
  } finally {
    source?.database.close();
    unlock();
    await target.close();
  }
}
