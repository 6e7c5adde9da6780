import { literal, tableOf, type Table } from '../postgres/statement.js';
import { shortTagText } from '../postgres/vault/tags.js';
import type { Connection } from '../sqlite/connection.js';

export type SourceRow = Readonly<Record<string, string | number | null>>;

/** A table of PostgreSQL, and where its rows are in SQLite. */
export interface Copy {
  readonly name: string;
  /** The columns of its primary key. */
  readonly key: string;
  readonly table: Table<SourceRow>;
  rows(db: Connection): Iterable<SourceRow>;
}

interface StoredTag {
  readonly tag: string;
  readonly added_in: number;
  readonly derived: number;
}

/** @param columns the names, each with its type in PostgreSQL if that is not text */
function copy(
  name: string,
  key: string,
  columns: string,
  source: string | Copy['rows'] = `SELECT * FROM ${name}`,
): Copy {
  const cells = columns.split(/,\s+/).map((column) => {
    const [field = ''] = column.split(' ');
    return [column, (row: SourceRow) => row[field] ?? undefined] as const;
  });
  const rows = typeof source === 'string' ? (db: Connection) => db.statement<SourceRow>(source).iterate() : source;
  return { name, key, table: tableOf(Object.fromEntries(cells)), rows };
}

function translated(tag: string): string {
  const kind = tag.startsWith('l:') ? 'linearId' : tag.startsWith('x:') ? 'externalId' : undefined;
  return kind ? shortTagText({ kind, value: tag.slice(2) }) : tag;
}

function* states(db: Connection): Generator<SourceRow> {
  const sql = `SELECT s.*, t.id AS consumer, t.recorded_at AS consumed_at, (
      SELECT json_group_array(json_object('tag', tag, 'added_in', added_in, 'derived', derived))
      FROM json_each(s.tags) j CROSS JOIN state_tags g ON g.tag = j.value AND g.type = s.type
        AND g.consumed = s.consumed AND g.recorded_at = s.recorded_at AND g.state = s.id
    ) AS stored_tags FROM states s LEFT JOIN transactions t ON t.position = s.consumed_by`;
  for (const row of db.statement<SourceRow>(sql).iterate()) {
    const tags = (JSON.parse(String(row.stored_tags)) as StoredTag[]).sort((a, b) => a.derived - b.derived);
    const late = tags.filter((tag) => tag.added_in > Number(row.shown_in));
    yield {
      ...row,
      consumed_by: row.consumer ?? null,
      tags: `{${tags.map(({ tag }) => JSON.stringify(translated(tag))).join()}}`,
      own_tags: tags.filter(({ derived }) => !derived).length,
      tags_in: late.length > 0 ? JSON.stringify(Object.fromEntries(late.map((tag) => [tag.tag, tag.added_in]))) : null,
    };
  }
}

function* attachments(db: Connection): Generator<SourceRow> {
  for (const { hash } of db.all<{ hash: string }>('SELECT hash FROM attachments')) {
    const sql = 'SELECT content FROM attachment_chunks WHERE hash = ? ORDER BY number';
    const chunks = db.all<{ content: Buffer }>(sql, hash).map(({ content }) => content);
    yield { hash, content: `\\x${Buffer.concat(chunks).toString('hex')}` };
  }
}

const withRefs = (table: string): string => `SELECT t.*, s.ref FROM ${table} t CROSS JOIN states s ON s.id = t.state`;

export const COPIES: readonly Copy[] = [
  copy('facts', 'name', 'name, value'),
  copy(
    'flows',
    'id',
    `id, client_id, started_at float8, name, version int, origin, initiator, status, updated_at float8, wake_at float8,
      retain_from float8, revision bigint, peers, trail, waits, error, output, checkpoint`,
  ),
  copy('flow_blobs', 'flow_id, key', 'flow_id, key, text'),
  copy('flow_history', 'flow_id, slot', 'flow_id, slot int, text'),
  copy('outbox', 'id', 'id bigint, flow_id, peer, line'),
  copy('transactions', 'id', 'id, position bigint, bytes int, parents, text'),
  copy('shares', 'peer, tx_id', 'peer, tx_id, position bigint, inferred boolean, terms, receipt, voucher'),
  copy('keys', 'key', 'key, owner, account, key_signature, owner_signature, label'),
  copy('attachments', 'hash', 'hash, content bytea', attachments),
  copy('notary_spent', 'ref', 'ref, consumed_by'),
  copy('notary_verdicts', 'tx_id', 'tx_id, outcome'),
  copy(
    'states',
    'ref',
    `ref, id bigint, type, recorded_at float8, shown_in bigint, ours_in bigint, consumed_in bigint, consumed_at float8,
      consumed_by, currency, minor_units bigint, coin_account, notary_key, notary_name, encumbrance int, tags text[],
      own_tags int, tags_in jsonb, type_version int, contract_version int, data json`,
    states,
  ),
  copy('vault_changes', 'version, ref', 'version bigint, ref', withRefs('vault_changes')),
  copy('locks', 'ref', 'ref, flow_id, selection bigint', withRefs('locks')),
  copy('schedules', 'ref', 'ref, at float8, flow, input'),
];

/** The tables of SQLite whose rows go into others, or follow from them. */
export const MERGED_TABLES: readonly string[] = ['owner', 'state_tags', 'attachment_chunks', 'share_buckets'];

/** New rows are numbered after those that were copied. */
export const RESUME_NUMBERING: readonly string[] = [
  ['transactions', 'position'],
  ['states', 'id'],
  ['shares', 'position'],
].map(
  ([table = '', column = '']) =>
    `SELECT setval(pg_get_serial_sequence(${literal(table)}, ${literal(column)}), max(${column})) FROM ${table}`,
);
