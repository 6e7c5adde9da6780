import type { Criteria, StatePage } from '../../../../node/ports/vault-store.js';
import { beyond, orderBy, partsWith, rangesAfter, type OrderKey } from '../../../shared/paging.js';
import { allOf } from '../../../shared/sql.js';
import { texts } from '../../statement.js';
import type { Filter } from './filter.js';
import { vaultColumns } from '../rows.js';

const LOOK_UP_REFS = 16;

/** The states after the anchor. The bound on the first key is what an index can seek to. */
function following(keys: readonly OrderKey[]): string {
  const [first] = keys;
  return allOf([first && `${first.sql} ${beyond(first)}= ${first.anchor}`, `(${rangesAfter(keys).join(' OR ')})`]);
}

/** One test for each part of the indexes that can hold a match. */
export function partsOf({ criteria }: Filter, version?: string): string[] {
  return partsWith(criteria.status, version, {
    // Written so that the server matches it to the column of the indexes, and does not turn it around.
    unconsumed: '(s.consumed_in IS NULL) IS TRUE',
    consumed: '(s.consumed_in IS NULL) IS FALSE',
    consumedSince: (since) =>
      `s.consumed_in > ${since} AND s.ref IN (SELECT ref FROM vault_changes WHERE version > ${since})`,
  });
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
  const after = page.after === undefined ? undefined : filter.bind(page.after, 'text');
  const keys = [
    ...page.sort.flatMap(({ path, descending }) => filter.sortKeys(path).map((sql) => ({ sql, descending }))),
    ...['s.recorded_at', 's.id'].map((sql) => ({ sql, descending: page.newestFirst })),
  ].map((key): OrderKey => ({ ...key, anchor: `(SELECT ${key.sql} FROM states s WHERE ref = ${after})` }));
  const matches = allOf([
    filter.lasting(),
    filter.changing(version),
    version && filter.status(version),
    after && following(keys),
  ]);
  const { columns, terms } = orderBy(keys);
  const firstOnes = `ORDER BY ${terms.join(', ')} LIMIT ${filter.bind(page.limit, 'bigint')}`;
  const parts = partsOf(filter, version).map(
    (part) => `(SELECT s.*, ${columns} FROM states s WHERE ${part} AND ${matches} ${firstOnes})`,
  );
  return `SELECT ${vaultColumns(version)} FROM (${parts.join(' UNION ALL ')}) s ${firstOnes}`;
}
