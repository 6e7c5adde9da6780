import { sha256 } from '../../ledger/platform.js';
import { SHARDS, type Letter, type Roster, type WorkerStore } from '../../node/ports/workers.js';
import type { Database } from './database.js';
import { wholeBacklog } from './flows.js';
import type { Session } from './session.js';
import { tableOf, texts, type Statement } from './statement.js';
import { releaseOrphanedLocks } from './vault/locks.js';

const OUTBOX_IDS = 2 ** 24;

// No lease could be renewed while the server was down, so each has its full time again from when it came up.
const EXPIRED = 'greatest(renewed_at, pg_postmaster_start_time()) + duration < now()';

const JOIN = [
  // The lease of a node's only process has no duration. That process is not connected, or this one could not be.
  'DELETE FROM leases WHERE duration IS NULL OR process = $1',
  `UPDATE owner SET draining = FALSE WHERE NOT EXISTS (SELECT FROM leases WHERE NOT ${EXPIRED})`,
  `INSERT INTO shards SELECT generate_series(0, ${SHARDS - 1}) ON CONFLICT DO NOTHING`,
  "INSERT INTO leases (process, duration) VALUES ($1, $2 * interval '1 ms') RETURNING id",
] as const;

const RENEW = 'UPDATE leases SET renewed_at = now(), drained_shards = $2 WHERE id = $1 RETURNING id';

const ROSTER = `SELECT draining, (SELECT json_agg(id ORDER BY id) FROM leases) AS leases,
    (SELECT count(*) FROM shards WHERE lease = $1) AS held, (SELECT count(*) FROM shards WHERE lease IS NULL) AS free,
    coalesce((SELECT sum(drained_shards) = ${SHARDS} FROM leases l
      WHERE drained_shards = (SELECT count(*) FROM shards WHERE lease = l.id)), FALSE) AS drained,
    EXISTS (SELECT FROM leases WHERE ${EXPIRED}) AS expired
  FROM owner`;

// A worker may have frozen in the middle of a transaction, whose locks end only with its connection.
const EVICT: readonly Statement[] = [
  `SELECT pg_terminate_backend(pid, CASE WHEN application_name LIKE '% writer' THEN 300 ELSE 0 END)
    FROM pg_stat_activity WHERE split_part(application_name, ' ', 1) = ANY (ARRAY(SELECT process FROM leases WHERE ${EXPIRED}))`,
  `DELETE FROM leases WHERE id = ANY (ARRAY(SELECT id FROM leases WHERE ${EXPIRED} FOR UPDATE SKIP LOCKED))`,
].map((sql) => ({ sql }));

const FREE = 'UPDATE shards SET lease = NULL WHERE lease = $1 AND shard <> ALL ($2::int[])';

const TAKE_FREE = `WITH taken AS (
    UPDATE shards SET lease = $1 WHERE shard = ANY (ARRAY(
      SELECT shard FROM shards WHERE lease IS NULL ORDER BY shard LIMIT $2 FOR UPDATE SKIP LOCKED
    )) RETURNING shard
  ) ${releaseOrphanedLocks('(ARRAY(SELECT shard FROM taken))')}`;

const HELD = `UPDATE owner SET outbox_ids = greatest(outbox_ids, (SELECT max(id) FROM outbox)) + ${OUTBOX_IDS}
  RETURNING outbox_ids - ${OUTBOX_IDS} AS "afterId", outbox_ids AS "lastId",
    to_json(ARRAY(SELECT shard FROM shards WHERE lease = $1 ORDER BY shard)) AS shards`;

const LETTERS = tableOf<Letter>({ 'box bigint': (letter) => letter.box, text: (letter) => letter.text });
const POST = `INSERT INTO mail (${LETTERS.columns}) ${LETTERS.select}`;
const NOTIFY = 'SELECT FROM (SELECT pg_notify($1, notice) FROM unnest($2::text[]) notice) sent';

const TAKE_MAIL = `WITH taken AS (
    DELETE FROM mail WHERE ctid = ANY (ARRAY(
      SELECT ctid FROM mail WHERE box = ANY ($1::bigint[]) AND EXISTS (SELECT FROM leases WHERE id = $3) ORDER BY id LIMIT $2
    )) RETURNING id, text
  ) SELECT text FROM taken ORDER BY id`;

// Its sender has given up or sent it again by then.
const DISCARD_OLD_MAIL = "DELETE FROM mail WHERE posted_at < now() - $1 * interval '1 ms'";

const arrayOf = (numbers: readonly number[]): string => `{${numbers.join()}}`;

/** Leases, shards and mail. Renewals and mail have a connection each, so that neither waits behind a commit. */
export function workerStore(db: Database, leaseMs: number): WorkerStore {
  const channel = `partiture_1_${sha256(db.settings.schema).slice(0, 16)}`;
  let lease: number | undefined;
  let onNotice: (notice: string) => void = () => undefined;

  async function listen(): Promise<Session> {
    // A commit that notifies holds a lock of the whole server, so it must not wait for the disk.
    const session = await db.connect('mail', { synchronous_commit: 'off' }, true, [{ sql: `LISTEN ${channel}` }]);
    session.client.on('notification', ({ payload = '' }) => onNotice(payload));
    return session;
  }

  const timeoutMs = Math.min(db.settings.timeoutMs, leaseMs);
  const renewals = db.lane({ connect: () => db.connect('lease'), width: 1, timeoutMs });
  const mail = db.lane({ connect: listen });
  db.shards = arrayOf([]);

  return {
    leaseMs,

    async join() {
      const values = [[db.process], [], [], [db.process, leaseMs]];
      const statements = JOIN.map((sql, index): Statement => ({ sql, values: values[index], scope: 'ledger' }));
      const [row] = await db.writeUnleased<{ id: number }>(...statements);
      lease = (row as { id: number }).id;
      db.holdLease(lease);
      return lease;
    },

    async renew({ draining, drainedShards }) {
      const read = { sql: ROSTER, values: [lease] };
      const mode = draining === undefined ? [] : [{ sql: 'UPDATE owner SET draining = $1', values: [draining] }];
      const results = await renewals.run([...mode, { sql: RENEW, values: [lease, drainedShards] }, read]);
      if (results.at(-2)?.length === 0) return undefined;
      const roster = results.at(-1)?.[0] as Roster & { expired: boolean };
      if (!roster.expired) return roster;
      const discard = { sql: DISCARD_OLD_MAIL, values: [60_000 + 4 * leaseMs] };
      return (await renewals.run([...EVICT, discard, read])).at(-1)?.[0] as Roster;
    },

    async hold(keep, count) {
      const [held] = await db.write<Awaited<ReturnType<WorkerStore['hold']>>>(
        { sql: FREE, values: [lease, arrayOf(keep)], scope: 'ledger' },
        { sql: TAKE_FREE, values: [lease, Math.max(count - keep.length, 0)] },
        { sql: HELD, values: [lease] },
      );
      return held as NonNullable<typeof held>;
    },

    view(shards) {
      db.shards = arrayOf(shards);
    },

    backlog: () => wholeBacklog(db),

    async leave() {
      await db.writeUnleased({ sql: 'DELETE FROM leases WHERE process = $1', values: [db.process], scope: 'ledger' });
    },

    async post(letters, notices) {
      const store = letters.length > 0 ? [{ sql: POST, values: LETTERS.values(letters) }] : [];
      await mail.run([...store, { sql: NOTIFY, values: [channel, texts(notices)] }]);
    },

    async take(boxes, limit) {
      const [rows = []] = await mail.run([{ sql: TAKE_MAIL, values: [arrayOf(boxes), limit, lease] }]);
      return (rows as { text: string }[]).map(({ text }) => text);
    },

    onNotice(listener) {
      onNotice = listener;
    },
  };
}
