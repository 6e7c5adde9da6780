import type { Json } from '../../../../base/json.js';
import type { GroupTotal, ScheduleRow, VaultChange, VaultStore } from '../../../../node/ports/vault-store.js';
import { decodeJob } from '../../../shared/schedules.js';
import { changesFrom, type ChangeFields } from '../../../shared/states.js';
import type { Database } from '../../database.js';
import { inShards } from '../../shards.js';
import { Filter } from './filter.js';
import type { Catalogue } from './indexes.js';
import { isLookUp, lookUpSql, pageSql, partsOf } from './paging.js';
import { CURRENT_VERSION, storedStateOf, vaultColumns, type VaultColumns } from '../rows.js';

type QueryStore = Pick<VaultStore, 'queryStates' | 'totalStates' | 'vaultVersion' | 'vaultChanges' | 'listSchedules'>;
type Totals = Parameters<VaultStore['totalStates']>[1];

const SCHEDULES = `SELECT ref, at AS "atMs", flow, input::json FROM schedules
  WHERE (at, ref) > ($1, $2) AND ${inShards('left(ref, 64)', '$4')} ORDER BY at, ref LIMIT $3`;

const IS_SAFE = `coalesce(abs(number) <= ${Number.MAX_SAFE_INTEGER} AND number = trunc(number), FALSE)`;

async function changesOf(db: Database, filter: Filter, after: number, upTo: number): Promise<VaultChange[]> {
  const { added, changed } = filter.changeAt('c.version');
  const sql = `SELECT c.version, ${added} AS added, ${vaultColumns('c.version')}
    FROM vault_changes c, LATERAL (SELECT * FROM states WHERE ref = c.ref OFFSET 0) s
    WHERE c.version > ${filter.bind(after, 'bigint')} AND c.version <= ${filter.bind(upTo, 'bigint')}
      AND ${changed}
    ORDER BY c.version, s.id`;
  return changesFrom(await db.query<VaultColumns & ChangeFields>(sql, ...filter.values), storedStateOf);
}

async function totalsOf(db: Database, filter: Filter, { groupBy, sum, limit }: Totals): Promise<GroupTotal[]> {
  const fields = groupBy.map((path) => filter.field(path));
  const keys = fields.map((field, index) => `, field_key(${field}) AS k${index}`).join('');
  const groups = groupBy.map((_, index) => `k${index}`).join(', ');
  // OFFSET keeps the server from copying each field into every place that uses it, and reading the JSON as often.
  const matches = `SELECT s.ref, ${sum === undefined ? 'NULL::json' : filter.field(sum)} AS term${keys} FROM states s
    WHERE (${partsOf(filter).join(' OR ')}) AND ${filter.lasting()} AND ${filter.changing()} OFFSET 0`;
  const terms = `SELECT *, CASE json_typeof(term) WHEN 'number' THEN term::text::float8 END AS number
    FROM (${matches}) matches OFFSET 0`;
  const totals = `SELECT min(ref) AS sample, count(*), sum(number::bigint) FILTER (WHERE ${IS_SAFE}) AS sum,
      count(*) FILTER (WHERE json_typeof(term) <> 'null' AND NOT ${IS_SAFE}) AS inexact
    FROM (${terms}) terms ${groups && `GROUP BY ${groups} ORDER BY ${groups}`} LIMIT ${filter.bind(limit, 'bigint')}`;
  const sql = `SELECT (SELECT json_build_array(${fields.join(', ')}) FROM states WHERE ref = sample) AS values,
    count, sum, inexact FROM (${totals}) totals WHERE count > 0`;
  const rows = await db.query<{ values: Json[]; count: number; sum?: string; inexact: number }>(sql, ...filter.values);
  return rows.map((row) => ({ ...row, sum: BigInt(row.sum ?? 0) }));
}

export function queryStore(db: Database, catalogue: Catalogue): QueryStore {
  return {
    async queryStates(criteria, page) {
      const filter = new Filter(catalogue, criteria);
      const rows = isLookUp(criteria, page)
        ? db.lookUp<VaultColumns>(lookUpSql(filter, page), ...filter.values)
        : db.query<VaultColumns>(pageSql(filter, page), ...filter.values);
      return (await rows).map(storedStateOf);
    },
    totalStates: (criteria, totals) => totalsOf(db, new Filter(catalogue, criteria), totals),
    vaultVersion: async () =>
      (await db.lookUp<{ version: number }>(`SELECT ${CURRENT_VERSION} AS version`))[0]?.version ?? 0,
    vaultChanges: (criteria, { after, upTo }) => changesOf(db, new Filter(catalogue, criteria), after, upTo),
    listSchedules: async ({ limit, after = { atMs: -Infinity, ref: '' } }) =>
      (await db.lookUp<ScheduleRow>(SCHEDULES, after.atMs, after.ref, limit, db.shards)).map(decodeJob),
  };
}
