import type { Criteria, StatePage } from '../../../../node/ports/vault-store.js';
import { allOf, texts } from '../../statement.js';
import type { Filter } from './filter.js';
import { vaultColumns } from '../rows.js';

const LOOK_UP_REFS = 16;

interface OrderKey {
  readonly sql: string;
  readonly descending: boolean;
}

/** All that follows the anchor. The bound on the first key is what an index can seek to. */
function following(keys: readonly OrderKey[], anchor: string): string {
  const against = ({ sql }: OrderKey, operator: string): string =>
    `${sql} ${operator} (SELECT ${sql} FROM states s WHERE ref = ${anchor})`;
  const beyond = ({ descending }: OrderKey): string => (descending ? '<' : '>');
  const ranges = keys.map((key, equal) =>
    allOf([...keys.slice(0, equal).map((same) => against(same, '=')), against(key, beyond(key))]),
  );
  return allOf([keys[0] && against(keys[0], `${beyond(keys[0])}=`), `(${ranges.join(' OR ')})`]);
}

/** One test for each part of the indexes that can hold a match: they keep consumed states apart. */
export function partsOf({ criteria: { status } }: Filter, version?: string): string[] {
  // Written so that the server matches it to the column of the indexes, and does not turn it around.
  const [current, consumed] = ['(s.consumed_in IS NULL) IS TRUE', '(s.consumed_in IS NULL) IS FALSE'];
  if (status === 'all') return [current, consumed];
  if (status === 'consumed') return [consumed];
  if (version === undefined) return [current];
  // What was consumed since that version is found in the log of changes, not by searching all history.
  return [
    current,
    `s.consumed_in > ${version} AND s.ref IN (SELECT ref FROM vault_changes WHERE version > ${version})`,
  ];
}

/** Whether the query reads a few states by their refs, and so has one of few shapes. */
export function isLookUp({ refs, where, tags }: Criteria, { sort, after }: StatePage): boolean {
  return refs !== undefined && refs.length <= LOOK_UP_REFS && !where && tags.length + sort.length === 0 && !after;
}

/** The server plans this once, so it must leave no choice of index. */
export function lookUpSql(filter: Filter, page: StatePage): string {
  const version = page.version === undefined ? undefined : filter.bind(page.version, 'bigint');
  const refs = filter.bind(texts(filter.criteria.refs ?? []), 'text[]');
  const direction = page.newestFirst ? 'DESC' : 'ASC';
  return `SELECT ${vaultColumns(version)} FROM (SELECT * FROM states WHERE ref = ANY (${refs}) OFFSET 0) s
    WHERE ${filter.lasting()} AND ${filter.changing(version)} AND ${filter.status(version)}
    ORDER BY s.recorded_at ${direction}, s.id ${direction} LIMIT ${filter.bind(page.limit, 'bigint')}`;
}

export function pageSql(filter: Filter, page: StatePage): string {
  const version = page.version === undefined ? undefined : filter.bind(page.version, 'bigint');
  const keys = [
    ...page.sort.flatMap(({ path, descending }) => filter.sortKeys(path).map((sql) => ({ sql, descending }))),
    ...['s.recorded_at', 's.id'].map((sql) => ({ sql, descending: page.newestFirst })),
  ];
  const matches = allOf([
    filter.lasting(),
    filter.changing(version),
    version && filter.status(version),
    page.after !== undefined && following(keys, filter.bind(page.after, 'text')),
  ]);
  const columns = keys.map(({ sql }, index) => `${sql} AS k${index}`).join(', ');
  const order = keys.map(({ descending }, index) => `k${index}${descending ? ' DESC' : ''}`).join(', ');
  const firstOnes = `ORDER BY ${order} LIMIT ${filter.bind(page.limit, 'bigint')}`;
  const parts = partsOf(filter, version).map(
    (part) => `(SELECT s.*, ${columns} FROM states s WHERE ${part} AND ${matches} ${firstOnes})`,
  );
  return `SELECT ${vaultColumns(version)} FROM (${parts.join(' UNION ALL ')}) s ${firstOnes}`;
}
