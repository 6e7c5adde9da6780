import type { Json } from '../../../ledger/json.js';
import type { GroupTotal, VaultStore } from '../../../node/ports/vault-store.js';
import type { Connection } from '../connection.js';
import { NULL_KEY } from './field-keys.js';
import type { Filter } from './filter.js';
import { planOf } from './plan.js';

type Totals = Parameters<VaultStore['totalStates']>[1];
type Row = Record<'count' | 'high' | 'low' | 'inexact', bigint> & { sample: string };

const CONSUMED = { unconsumed: '0', consumed: '1', all: '0, 1' } as const;

export function totalStates(db: Connection, filter: Filter, { groupBy, sum, limit }: Totals): GroupTotal[] {
  const plan = planOf(filter, []);
  const term = sum === undefined ? NULL_KEY : filter.key(sum);
  const isSafe = `(${term} BETWEEN -${Number.MAX_SAFE_INTEGER} AND ${Number.MAX_SAFE_INTEGER} AND ${term} = round(${term}))`;
  // The halves are summed apart, because a sum of safe integers can pass even 64 bits.
  const half = (bits: string): string => `coalesce(sum(CAST(${term} AS INTEGER) ${bits}) FILTER (WHERE ${isSafe}), 0)`;
  const sample = groupBy.map((path) => `data -> ${filter.jsonPath(path)}`).join(', ');
  const groups = groupBy.map((path) => filter.key(path)).join(', ');
  const sql = `SELECT json_array(${sample}) AS sample, count(*) AS count, ${half('>> 27')} AS high,
      ${half('& 0x7FFFFFF')} AS low, count(*) FILTER (WHERE ${term} <> ${NULL_KEY} AND NOT ${isSafe}) AS inexact
    FROM ${plan.from} WHERE ${plan.consumed} IN (${CONSUMED[filter.criteria.status]})
      AND ${filter.lasting(plan.recordedAt)} AND ${filter.changing()}
    ${groups && `GROUP BY ${groups} ORDER BY ${groups}`} LIMIT ${filter.bind(limit)} + 0`;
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
