import { defined } from '../../base/assert.js';
import { sha256 } from '../../base/platform.js';
import { SHARDS, type Letter, type Roster, type WorkerStore } from '../../node/ports/workers.js';
import type { Database } from './database.js';
import { wholeBacklog } from './flows.js';
import type { Session } from './connection/session.js';
import { onlyRow, tableOf, texts, type Statement } from './statement.js';
import { releaseOrphanedLocks } from './vault/locks.js';

const OUTBOX_IDS = 2 ** 24;

// By the server's clock, which may have been set either way, so this alone takes no lease from a connected worker. No
// lease could be renewed while the server was down, so each has its full time again from when it came up.
const OVERDUE = `(renewed_at > now() + duration
  OR renewed_at + duration < now() AND pg_postmaster_start_time() NOT BETWEEN now() - duration AND now())`;

/** Tells one renewal of one lease from any other. */
const RENEWAL = "id || ' ' || extract(epoch FROM renewed_at)";

/** A lease, as a worker sees it at one moment. */
interface ObservedLease {
  readonly renewal: string;
  readonly durationMs: number;
  readonly isOverdue: boolean;
  /** Whether the lease's worker has a connection. Null unless its renewal is overdue. */
  readonly isConnected: boolean | null;
}

const JOIN = [
  // The lease of a node's only process has no duration. That process is not connected, or this one could not be.
  'DELETE FROM leases WHERE duration IS NULL OR process = $1',
  `UPDATE owner SET draining = FALSE WHERE NOT EXISTS (SELECT FROM leases WHERE NOT ${OVERDUE})`,
  `INSERT INTO shards SELECT generate_series(0, ${SHARDS - 1}) ON CONFLICT DO NOTHING`,
  "INSERT INTO leases (process, duration) VALUES ($1, $2 * interval '1 ms') RETURNING id",
] as const;

const RENEW = 'UPDATE leases SET renewed_at = now(), drained_shards = $2 WHERE id = $1 RETURNING id';

const ROSTER = `SELECT draining, (SELECT json_agg(id ORDER BY id) FROM leases) AS leases,
    (SELECT count(*) FROM shards WHERE lease = $1) AS held, (SELECT count(*) FROM shards WHERE lease IS NULL) AS free,
    coalesce((SELECT sum(drained_shards) = ${SHARDS} FROM leases l
      WHERE drained_shards = (SELECT count(*) FROM shards WHERE lease = l.id)), FALSE) AS drained,
    (SELECT coalesce(json_agg(sighting), '[]') FROM (
      SELECT ${RENEWAL} AS renewal, extract(epoch FROM duration) * 1000 AS "durationMs", ${OVERDUE} AS "isOverdue",
        CASE WHEN ${OVERDUE} THEN process IN (SELECT split_part(application_name, ' ', 1) FROM pg_stat_activity) END
          AS "isConnected"
      FROM leases WHERE id <> $1 AND duration IS NOT NULL
    ) sighting) AS sightings
  FROM owner`;

const EXPIRED = `${RENEWAL} = ANY ($1::text[])`;

// A worker may have frozen in the middle of a transaction, whose locks end only with its connection.
const EVICT = [
  `SELECT pg_terminate_backend(pid, CASE WHEN application_name LIKE '% writer' THEN 300 ELSE 0 END)
    FROM pg_stat_activity WHERE split_part(application_name, ' ', 1) = ANY (ARRAY(SELECT process FROM leases WHERE ${EXPIRED}))`,
  `DELETE FROM leases WHERE id = ANY (ARRAY(SELECT id FROM leases WHERE ${EXPIRED} FOR UPDATE SKIP LOCKED))`,
];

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
const DISCARD_OLD_MAIL = 'DELETE FROM mail WHERE abs(extract(epoch FROM now() - posted_at)) * 1000 > $1';

const arrayOf = (numbers: readonly number[]): string => `{${numbers.join()}}`;

/** @param silentMs for how long this process has seen no renewal of it, by a clock that is never set */
function hasExpired({ durationMs, isOverdue, isConnected }: ObservedLease, silentMs: number): boolean {
  return silentMs >= durationMs || (isOverdue && (!isConnected || silentMs >= durationMs / 2));
}

/** Leases, shards and mail. Renewals and mail have a connection each, so that neither waits behind a commit. */
export function workerStore(db: Database, leaseMs: number): WorkerStore {
  const channel = `partiture_1_${sha256(db.settings.schema).slice(0, 16)}`;
  let lease: number | undefined;
  let catchingUp: Promise<void> | undefined;
  /** When each of the other leases' latest renewals was first seen. */
  let seenAtMs = new Map<string, number>();
  let onNotice: (notice: string) => void = () => undefined;

  async function listen(): Promise<Session> {
    // A commit that notifies holds a lock of the whole server, so it must not wait for the disk.
    const session = await db.connect('mail', { synchronous_commit: 'off' }, true, [{ sql: `LISTEN ${channel}` }]);
    session.client.on('notification', ({ payload = '' }) => onNotice(payload));
    return session;
  }

  const timeoutMs = Math.min(db.settings.timeoutMs, leaseMs);
  const renewals = db.queue({ connect: () => db.connect('lease'), jobsPerRoundTrip: 1, timeoutMs });
  const mail = db.queue({ connect: listen });
  db.shards = arrayOf([]);

  return {
    leaseMs,

    async join() {
      const values = [[db.process], [], [], [db.process, leaseMs]];
      const statements = JOIN.map((sql, index): Statement => ({ sql, values: values[index], scope: 'ledger' }));
      lease = onlyRow<{ id: number }>(await db.writeUnleased<object>(...statements)).id;
      db.holdLease(lease);
      return lease;
    },

    async renew({ draining, drainedShards }) {
      const read = { sql: ROSTER, values: [lease] };
      const mode = draining === undefined ? [] : [{ sql: 'UPDATE owner SET draining = $1', values: [draining] }];
      const [earlier, askedAtMs] = [seenAtMs, performance.now()];
      // If this renewal fails, those of the others may fail too, so their silence counts afresh.
      seenAtMs = new Map();
      const results = await renewals.run([...mode, { sql: RENEW, values: [lease, drainedShards] }, read]);
      if (results.at(-2)?.length === 0) return undefined;
      const { sightings, ...roster } = onlyRow<Roster & { sightings: ObservedLease[] }>(results.at(-1));
      for (const { renewal } of sightings) seenAtMs.set(renewal, earlier.get(renewal) ?? performance.now());
      // Whichever worker starts first after a loss should notice it. A renewal does not wait for that.
      catchingUp ??= db
        .catchUp()
        .catch(() => undefined)
        .finally(() => (catchingUp = undefined));
      const expired = sightings.filter((each) =>
        hasExpired(each, askedAtMs - (earlier.get(each.renewal) ?? askedAtMs)),
      );
      if (expired.length === 0) return roster;
      const evict = EVICT.map((sql) => ({ sql, values: [texts(expired.map(({ renewal }) => renewal))] }));
      const discard = { sql: DISCARD_OLD_MAIL, values: [60_000 + 4 * leaseMs] };
      return onlyRow<Roster>((await renewals.run([...evict, discard, read])).at(-1));
    },

    async hold(keep, count) {
      const [held] = await db.write<Awaited<ReturnType<WorkerStore['hold']>>>(
        { sql: FREE, values: [lease, arrayOf(keep)], scope: 'ledger' },
        { sql: TAKE_FREE, values: [lease, Math.max(count - keep.length, 0)] },
        { sql: HELD, values: [lease] },
      );
      return defined(held, 'the list of held shards');
    },

    view(shards) {
      db.shards = arrayOf(shards);
    },

    backlog: () => wholeBacklog(db),

    async leave() {
      await db.writeUnleased({ sql: 'DELETE FROM leases WHERE process = $1', values: [db.process], scope: 'ledger' });
      await db.catchUp();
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
