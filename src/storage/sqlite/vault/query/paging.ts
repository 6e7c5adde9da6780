import type { StatePage } from '../../../../node/ports/vault-store.js';
import { allOf, type Filter } from './filter.js';
import { planOf, type Plan } from './plan.js';
import { vaultColumns } from '../rows.js';

interface OrderKey {
  /** Its value for the state at hand, and for the state that the page follows. */
  readonly sql: string;
  readonly anchor: string;
  readonly descending: boolean;
}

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

/** All that follows the anchor. An index can seek to each range, but not to their disjunction. */
function rangesAfter(keys: readonly OrderKey[], ordered: boolean): KeyRange[] {
  const ranges = keys.map(({ sql, anchor, descending }, equal) => {
    const same = keys.slice(0, equal).map((key) => `${key.sql} = ${key.anchor}`);
    return { test: allOf([...same, `${sql} ${descending ? '<' : '>'} ${anchor}`]), equal };
  });
  return ordered ? ranges : [{ test: `(${ranges.map(({ test }) => test).join(' OR ')})`, equal: 0 }];
}

/** One source for each part of the indexes that can hold a match: they keep consumed states apart. */
function sourcesOf(filter: Filter, plan: Plan, version: string | undefined): string[] {
  const { status } = filter.criteria;
  const part = (consumed: number): string => `${plan.from} WHERE ${plan.consumed} = ${consumed}`;
  if (status === 'all') return [part(0), part(1)];
  if (status === 'consumed') return [part(1)];
  if (version === undefined) return [part(0)];
  // What was consumed since that version is found in the log of changes, not by searching all history.
  const since = `(SELECT state, recorded_at FROM vault_changes CROSS JOIN states ON id = state
    WHERE version > ${version} AND version = consumed_in) t CROSS JOIN states s NOT INDEXED ON s.id = t.state`;
  return [part(0), `${since} WHERE TRUE`];
}

/** The SQL of one page. It takes `@anchor`, the id of the state that the page follows, besides the filter's own. */
export function pageSql(filter: Filter, page: StatePage): string {
  const plan = planOf(filter, page.sort);
  const version = page.version === undefined ? undefined : filter.bind(page.version);
  const keys = orderKeys(filter, plan, page);
  const matches = allOf([filter.lasting(plan.recordedAt), filter.changing(version), version && filter.status(version)]);
  const columns = keys.map(({ sql }, index) => `${sql} AS k${index}`).join(', ');
  const order = keys.map(({ descending }, index) => `k${index}${descending ? ' DESC' : ''}`);
  const limit = `LIMIT ${filter.bind(page.limit)} + 0`;
  const ranges = page.after === undefined ? [{ equal: 0 }] : rangesAfter(keys, plan.ordered);
  const parts = sourcesOf(filter, plan, version).flatMap((source) =>
    ranges.map(
      ({ test, equal }: KeyRange) => `SELECT * FROM (SELECT ${columns} FROM ${source} AND ${allOf([test, matches])}
        ORDER BY ${order.slice(equal).join(', ')} ${limit})`,
    ),
  );
  return `SELECT ${vaultColumns(version)} FROM (${parts.join(' UNION ALL ')} ORDER BY ${order.join(', ')} ${limit})
    CROSS JOIN states s ON s.id = k${keys.length - 1} ORDER BY ${order.join(', ')}`;
}
