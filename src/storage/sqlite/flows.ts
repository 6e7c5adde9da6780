import type { FlowBlob, FlowFilter, FlowRow, FlowStore, FlowSummary } from '../../node/ports/flow-store.js';
import type { OutboxRow, UnfinishedCount, WakeTime } from '../../node/ports/flow-store.js';
import { flowStale } from '../../node/ports/storage.js';
import { hasEnded } from '../../runtime/rows.js';
import { wantsOnlyUnfinished, UNFINISHED_STATUSES } from '../shared/flows.js';
import { allOf } from '../shared/sql.js';
import { withoutNulls, type Connection, type Synchronous } from './connection.js';

const SUMMARY = `id, name, version, origin, client_id AS clientId, initiator, status, peers, started_at AS startedAtMs,
  updated_at AS updatedAtMs, wake_at AS wakeAtMs, retain_from AS retainFromMs, revision, trail, waits, output, error`;

const CHANGING = `name, version, origin, initiator, status, updated_at, wake_at, retain_from, revision, peers, trail,
  waits, error, output, checkpoint`;
const CHANGING_VALUES = '?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?';

// SQLite rewrites the index of each column that is set, changed or not, so this leaves out those that stay the same.
const UPDATE = `UPDATE flows SET (${CHANGING}) = (${CHANGING_VALUES})
  WHERE id = ? AND client_id IS ? AND started_at = ? AND revision = ?`;
const INSERT = `INSERT INTO flows (${CHANGING}, id, client_id, started_at) VALUES (${CHANGING_VALUES}, ?, ?, ?)
  ON CONFLICT (id) DO NOTHING`;

export function writeFlow(db: Connection, flow: FlowRow): void {
  const values = [
    ...[flow.name, flow.version, flow.origin, flow.initiator, flow.status, flow.updatedAtMs, flow.wakeAtMs],
    ...[flow.retainFromMs, flow.revision, JSON.stringify(flow.peers), flow.trail, flow.waits, flow.error, flow.output],
    ...[flow.checkpoint, flow.id, flow.clientId, flow.startedAtMs],
  ];
  const earlier = flow.revision - 1;
  const written = (earlier > 0 && db.run(UPDATE, values, earlier) > 0) || db.run(INSERT, values) > 0;
  if (!written) {
    if (db.run('DELETE FROM flows WHERE id = ? AND revision = ?', flow.id, earlier) === 0)
      throw flowStale(db.database.name);
    db.run(INSERT, values);
  }
  if (hasEnded(flow)) db.run('DELETE FROM flow_blobs WHERE flow_id = ?', flow.id);
}

export function writeBlob(db: Connection, { flowId, key, text }: FlowBlob): void {
  if (text === undefined) db.run('DELETE FROM flow_blobs WHERE flow_id = ? AND key = ?', flowId, key);
  else db.run('INSERT OR REPLACE INTO flow_blobs (flow_id, key, text) VALUES (?, ?, ?)', flowId, key, text);
}

export function writeOutbox(db: Connection, rows: readonly OutboxRow[], acknowledged: readonly number[]): void {
  for (const { id, flowId, peer, line } of rows) {
    db.run('INSERT INTO outbox (id, flow_id, peer, line) VALUES (?, ?, ?, ?)', id, flowId, peer, line);
  }
  for (const id of acknowledged) db.run('DELETE FROM outbox WHERE id = ?', id);
}

function flowOf(row: { peers: string }): FlowRow {
  return withoutNulls({ ...row, peers: JSON.parse(row.peers) as string[] });
}

function listFlows(db: Connection, filter: FlowFilter, page: Parameters<FlowStore['listFlows']>[1]): FlowSummary[] {
  const { name, status, peer, fromMs, untilMs } = filter;
  const { limit, after } = page;
  const onlyUnfinished = wantsOnlyUnfinished(filter);
  const conditions = allOf([
    after && 'started_at <= @startedAtMs AND (started_at < @startedAtMs OR id < @id)',
    onlyUnfinished && 'retain_from IS NULL',
    name !== undefined && 'name = @name',
    status && 'status IN (SELECT value FROM json_each(@status))',
    peer !== undefined && '@peer IN (SELECT value FROM json_each(peers))',
    fromMs !== undefined && 'started_at >= @fromMs',
    untilMs !== undefined && 'started_at < @untilMs',
  ]);
  const sql = `SELECT ${SUMMARY} FROM flows INDEXED BY ${onlyUnfinished ? 'flows_by_retention' : 'flows_by_start'}
    WHERE ${conditions} ORDER BY started_at DESC, id DESC LIMIT @limit + 0`;
  const position = { startedAtMs: after?.startedAtMs, id: after?.id };
  const parameters = { name, status: JSON.stringify(status), peer, fromMs, untilMs, limit, ...position };
  return db.all<{ peers: string }>(sql, parameters).map(flowOf);
}

export function flowStore(db: Connection): Synchronous<FlowStore> {
  return {
    loadFlows: (ids) =>
      [...new Set(ids)].flatMap((id) =>
        db.all<{ peers: string }>(`SELECT ${SUMMARY}, checkpoint FROM flows WHERE id = ?`, id).map(flowOf),
      ),

    flowIdByClientId: (clientId) => db.value('SELECT id FROM flows WHERE client_id = ?', clientId),

    listFlows: (filter, page) => listFlows(db, filter, page),

    countUnfinished() {
      const sql = `SELECT name, version, status, initiator, count(*) AS count,
        CASE origin WHEN 'node' THEN peers ->> 0 END AS peer FROM flows
        WHERE retain_from IS NULL AND status IN ${UNFINISHED_STATUSES} GROUP BY name, version, status, initiator, peer`;
      return db.all<object>(sql).map(withoutNulls<UnfinishedCount>);
    },

    wakeTimes({ limit, after = { wakeAtMs: -Infinity, id: '' } }) {
      const sql = `SELECT id, wake_at AS wakeAtMs FROM flows WHERE wake_at IS NOT NULL AND (wake_at, id) > (?, ?)
        ORDER BY wake_at, id LIMIT ? + 0`;
      return db.all<WakeTime>(sql, after.wakeAtMs, after.id, limit);
    },

    loadBlobs(flowId, keys) {
      const blobs = new Map<string, string>();
      for (const key of keys) {
        const text = db.value<string>('SELECT text FROM flow_blobs WHERE flow_id = ? AND key = ?', flowId, key);
        if (text !== undefined) blobs.set(key, text);
      }
      return blobs;
    },

    loadHistory: (flowId) =>
      db.all<{ text: string }>('SELECT text FROM flow_history WHERE flow_id = ?', flowId).map(({ text }) => text),

    outboxSizes: () => db.all('SELECT peer, count(*) AS count, max(id) AS lastId FROM outbox GROUP BY peer'),

    loadOutbox(peer, { afterId, limit, maxBytes }) {
      const sql =
        'SELECT id, flow_id AS flowId, peer, line FROM outbox WHERE peer = ? AND id > ? ORDER BY id LIMIT ? + 0';
      const rows: OutboxRow[] = [];
      let bytes = 0;
      for (const row of db.statement<OutboxRow>(sql).iterate(peer, afterId, limit)) {
        rows.push(row);
        bytes += Buffer.byteLength(row.line);
        if (bytes > maxBytes) break;
      }
      return rows;
    },

    pruneFlows(beforeMs, limit) {
      const old = 'SELECT rowid FROM flows WHERE retain_from < ? ORDER BY retain_from LIMIT ? + 0';
      return db.write(() => {
        const pruned = db.all<{ id: string }>(
          `DELETE FROM flows WHERE rowid IN (${old}) RETURNING id`,
          beforeMs,
          limit,
        );
        for (const { id } of pruned) db.run('DELETE FROM flow_history WHERE flow_id = ?', id);
        return pruned.length;
      });
    },
  };
}
