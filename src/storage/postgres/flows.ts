import type { FlowFilter, FlowRow, FlowStore, FlowSummary } from '../../node/ports/flow-store.js';
import type { WorkerStore } from '../../node/ports/workers.js';
import { wantsOnlyUnfinished, UNFINISHED_STATUSES } from '../shared/flows.js';
import { allOf } from '../shared/sql.js';
import type { Database } from './database.js';
import { inShards } from './shards.js';
import { Bindings, texts } from './statement.js';

const SUMMARY = `id, name, version, origin, client_id AS "clientId", initiator, status, peers::json,
  started_at AS "startedAtMs", updated_at AS "updatedAtMs", wake_at AS "wakeAtMs", retain_from AS "retainFromMs",
  revision, trail, waits, output, error`;

const LOAD = `SELECT ${SUMMARY}, checkpoint FROM flows WHERE id = ANY ($1::text[])`;

const UNFINISHED = `SELECT name, version, status, initiator, count(*),
  CASE origin WHEN 'node' THEN peers::json ->> 0 END AS peer FROM flows
  WHERE retain_from IS NULL AND status IN ${UNFINISHED_STATUSES} AND ${inShards('id', '$1')}
  GROUP BY name, version, status, initiator, peer`;

const WAKE_TIMES = `SELECT id, wake_at AS "wakeAtMs" FROM flows
  WHERE wake_at IS NOT NULL AND (wake_at, id) > ($1, $2) AND ${inShards('id', '$4')} ORDER BY wake_at, id LIMIT $3`;

const OUTBOX_SIZES = `SELECT peer, count(*), max(id) AS "lastId" FROM outbox
  WHERE ${inShards('flow_id', '$1')} GROUP BY peer`;

const OUTBOX = `SELECT id, flow_id AS "flowId", peer, line FROM (
    SELECT *, sum(octet_length(line)) OVER (ORDER BY id) - octet_length(line) AS bytes_before FROM outbox
    WHERE peer = $1 AND id > $2 AND ${inShards('flow_id', '$5')} ORDER BY id LIMIT $3
  ) page WHERE bytes_before <= $4::float8 ORDER BY id`;

const PRUNE = `WITH pruned AS (
    DELETE FROM flows WHERE id = ANY (ARRAY(
      SELECT id FROM flows WHERE retain_from < $1 AND ${inShards('id', '$3')} ORDER BY retain_from LIMIT $2
    )) RETURNING id
  ), history AS (DELETE FROM flow_history WHERE flow_id = ANY (ARRAY(SELECT id FROM pruned)))
  SELECT FROM pruned`;

type Page = Parameters<FlowStore['listFlows']>[1];

async function listFlows(db: Database, filter: FlowFilter, { limit, after }: Page): Promise<FlowSummary[]> {
  const { name, status, peer, fromMs, untilMs } = filter;
  // The server refuses this character, and no name has it.
  if (name?.includes('\0')) return [];
  const { bind, values } = new Bindings();
  const conditions = allOf([
    after && `(started_at, id) < (${bind(after.startedAtMs, 'float8')}, ${bind(after.id, 'text')})`,
    wantsOnlyUnfinished(filter) && 'retain_from IS NULL',
    name !== undefined && `name = ${bind(name, 'text')}`,
    status && `status = ANY (${bind(texts(status), 'text[]')})`,
    peer !== undefined && `peers::jsonb ? ${bind(peer, 'text')}`,
    fromMs !== undefined && `started_at >= ${bind(fromMs, 'float8')}`,
    untilMs !== undefined && `started_at < ${bind(untilMs, 'float8')}`,
  ]);
  const order = `ORDER BY started_at DESC, id DESC LIMIT ${bind(limit, 'bigint')}`;
  return db.query(`SELECT ${SUMMARY} FROM flows WHERE ${conditions} ${order}`, ...values);
}

/** The rows for some keys, in the order of the keys. */
export function inOrderOf<Row>(keys: readonly string[], rows: readonly Row[], keyOf: (row: Row) => string): Row[] {
  const byKey = new Map(rows.map((row) => [keyOf(row), row]));
  return [...new Set(keys)].flatMap((key) => byKey.get(key) ?? []);
}

export async function wholeBacklog(db: Database): ReturnType<WorkerStore['backlog']> {
  return { flows: await db.query(UNFINISHED, undefined), messages: await db.query(OUTBOX_SIZES, undefined) };
}

export function flowStore(db: Database): FlowStore {
  return {
    loadFlows: (ids) => db.lookUp<FlowRow>(LOAD, texts(ids)),

    flowIdByClientId: async (clientId) =>
      (await db.lookUp<{ id: string }>('SELECT id FROM flows WHERE client_id = $1', clientId))[0]?.id,

    listFlows: (filter, page) => listFlows(db, filter, page),

    countUnfinished: () => db.query(UNFINISHED, db.shards),

    wakeTimes: ({ limit, after = { wakeAtMs: -Infinity, id: '' } }) =>
      db.lookUp(WAKE_TIMES, after.wakeAtMs, after.id, limit, db.shards),

    async loadBlobs(flowId, keys) {
      const sql = 'SELECT key, text FROM flow_blobs WHERE flow_id = $1 AND key = ANY ($2::text[])';
      const rows = await db.lookUp<{ key: string; text: string }>(sql, flowId, texts(keys));
      return new Map(inOrderOf(keys, rows, ({ key }) => key).map(({ key, text }) => [key, text]));
    },

    async loadHistory(flowId) {
      const rows = await db.lookUp<{ text: string }>('SELECT text FROM flow_history WHERE flow_id = $1', flowId);
      return rows.map(({ text }) => text);
    },

    outboxSizes: () => db.query(OUTBOX_SIZES, db.shards),

    loadOutbox: (peer, { afterId, limit, maxBytes }) => db.lookUp(OUTBOX, peer, afterId, limit, maxBytes, db.shards),

    pruneFlows: async (beforeMs, limit) =>
      (await db.write({ sql: PRUNE, values: [beforeMs, limit, db.shards], scope: 'own' })).length,
  };
}
