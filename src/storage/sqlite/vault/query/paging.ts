import type { StatePage } from '../../../../node/ports/vault-store.js';
import { orderBy, partsWith, rangesAfter, type OrderKey } from '../../../shared/paging.js';
import { allOf } from '../../../shared/sql.js';
import type { Filter } from './filter.js';
import { planOf, type Plan } from './plan.js';
import { vaultColumns } from '../rows.js';

/** States that lie side by side in an index, with their first `equal` keys the same as the anchor's. */
interface KeyRange {
  readonly test?: string;
  readonly equal: number;
}

function orderKeys(filter: Filter, plan: Plan, { sort, newestFirst }: StatePage): OrderKey[] {
  const key = (sql: string, column: string, descending: boolean): OrderKey => ({
    sql,
    anchor: `(SELECT ${column} FROM states WHERE id = @anchor)`,
    descending,
  });
  return [
    ...sort.map(({ path, descending }) => key(filter.key(path), filter.key(path), descending)),
    key(plan.recordedAt, 'recorded_at', newestFirst),
    key(plan.id, 'id', newestFirst),
  ];
}

/** The states after the anchor. An index can seek to each range, but not to their disjunction. */
function following(keys: readonly OrderKey[], ordered: boolean): KeyRange[] {
  const ranges = rangesAfter(keys);
  return ordered ? ranges.map((test, equal) => ({ test, equal })) : [{ test: `(${ranges.join(' OR ')})`, equal: 0 }];
}

/** What follows FROM, for each part of the indexes that can hold a match. */
function sourcesOf(filter: Filter, plan: Plan, version: string | undefined): string[] {
  return partsWith(filter.criteria.status, version, {
    unconsumed: `${plan.from} WHERE ${plan.consumed} = 0`,
    consumed: `${plan.from} WHERE ${plan.consumed} = 1`,
    consumedSince: (since) => `(SELECT state, recorded_at FROM vault_changes CROSS JOIN states ON id = state
      WHERE version > ${since} AND version = consumed_in) t CROSS JOIN states s NOT INDEXED ON s.id = t.state WHERE TRUE`,
  });
}

/** The SQL of one page. It takes `@anchor`, the id of the state that the page follows, besides the filter's own. */
export function pageSql(filter: Filter, page: StatePage): string {
  const plan = planOf(filter, page.sort);
  const version = page.version === undefined ? undefined : filter.bind(page.version);
  const keys = orderKeys(filter, plan, page);
  const matches = allOf([filter.lasting(plan.recordedAt), filter.changing(version), version && filter.status(version)]);
  const { columns, terms: order } = orderBy(keys);
  const limit = `LIMIT ${filter.bind(page.limit)} + 0`;
  const ranges = page.after === undefined ? [{ equal: 0 }] : following(keys, plan.ordered);
  const parts = sourcesOf(filter, plan, version).flatMap((source) =>
    ranges.map(
      ({ test, equal }: KeyRange) => `SELECT * FROM (SELECT ${columns} FROM ${source} AND ${allOf([test, matches])}
        ORDER BY ${order.slice(equal).join(', ')} ${limit})`,
    ),
  );
  return `SELECT ${vaultColumns(version)} FROM (${parts.join(' UNION ALL ')} ORDER BY ${order.join(', ')} ${limit})
    CROSS JOIN states s ON s.id = k${keys.length - 1} ORDER BY ${order.join(', ')}`;
}
