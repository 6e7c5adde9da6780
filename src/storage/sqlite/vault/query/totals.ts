import type { Json } from '../../../../base/json.js';
import type { GroupTotal, VaultStore } from '../../../../node/ports/vault-store.js';
import type { Connection } from '../../connection.js';
import { NULL_KEY } from './field-keys.js';
import type { Filter } from './filter.js';
import { planOf } from './plan.js';

type Totals = Parameters<VaultStore['totalStates']>[1];
type Row = Record<'count' | 'high' | 'low' | 'inexact', bigint> & { sample: string };

const CONSUMED = { unconsumed: '0', consumed: '1', all: '0, 1' } as const;

const IS_SAFE = `(term BETWEEN -${Number.MAX_SAFE_INTEGER} AND ${Number.MAX_SAFE_INTEGER} AND term = round(term))`;

// The halves are summed apart, because a sum of safe integers can pass even 64 bits.
const AGGREGATES = `count(*) AS count, count(*) FILTER (WHERE term <> ${NULL_KEY} AND NOT ${IS_SAFE}) AS inexact,
  coalesce(sum(CAST(term AS INTEGER) >> 27) FILTER (WHERE ${IS_SAFE}), 0) AS high,
  coalesce(sum(CAST(term AS INTEGER) & 0x7FFFFFF) FILTER (WHERE ${IS_SAFE}), 0) AS low`;

export function totalStates(db: Connection, filter: Filter, { groupBy, sum, limit }: Totals): GroupTotal[] {
  const plan = planOf(filter, []);
  const term = sum === undefined ? NULL_KEY : filter.key(sum);
  const keys = groupBy.map((path, index) => `, ${filter.key(path)} AS k${index}`).join('');
  // OFFSET keeps SQLite from copying each key into every place that uses it, and reading the JSON as often.
  const matches = `SELECT s.id AS state, ${term} AS term${keys}
    FROM ${plan.from} WHERE ${plan.consumed} IN (${CONSUMED[filter.criteria.status]})
    AND ${filter.lasting(plan.recordedAt)} AND ${filter.changing()} LIMIT -1 OFFSET 0`;
  const values = groupBy.map((path) => `data -> ${filter.jsonPath(path)}`).join(', ');
  const groups = groupBy.map((_, index) => `k${index}`).join(', ');
  const sql = `SELECT (SELECT json_array(${values}) FROM states WHERE id = state) AS sample, ${AGGREGATES}
    FROM (${matches}) ${groups && `GROUP BY ${groups} ORDER BY ${groups}`} LIMIT ${filter.bind(limit)} + 0`;
  const rows = db.statement<Row>(sql).safeIntegers().all(filter.parameters);
  return rows
    .filter(({ count }) => count > 0)
    .map(({ sample, count, high, low, inexact }) => ({
      values: JSON.parse(sample) as Json[],
      count: Number(count),
      sum: (high << 27n) + low,
      inexact: Number(inexact),
    }));
}
