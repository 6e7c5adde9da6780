import { defined } from '../../../base/assert.js';
import { messageOf } from '../../../base/errors.js';
import type { StateRef } from '../../../ledger/states/state.js';
import { MENDED, type CheckStore, type Mends, type Mismatch } from '../../../node/ports/check-store.js';
import { writeFacts } from '../commit.js';
import type { Connection, Synchronous } from '../connection.js';
import { sqliteCodeOf } from '../faults.js';
import { consumeState, insertState, raiseState } from '../vault/recording.js';
import { stateIdOf } from '../vault/rows.js';
import type { Tagged } from '../vault/tags.js';
import { nextVersion } from '../vault/versions.js';
import { listedTags } from './reads.js';

const TAGS_PER_SWEEP = 2_000;

const TAG_KEY = 'tag, type, consumed, recorded_at, state';
const DELETE_TAG = `DELETE FROM state_tags WHERE (${TAG_KEY}) = (?, ?, ?, ?, ?)`;

const SWEEP = `SELECT t.tag, t.type, t.consumed, t.recorded_at, t.state, s.ref,
    CASE WHEN (s.type, s.consumed, s.recorded_at) = (t.type, t.consumed, t.recorded_at) THEN s.tags END AS listed
  FROM (SELECT * FROM state_tags WHERE (${TAG_KEY}) > (?, ?, ?, ?, ?) ORDER BY ${TAG_KEY} LIMIT ${TAGS_PER_SWEEP}) t
  LEFT JOIN states s ON s.id = t.state ORDER BY 1, 2, 3, 4, 5`;

type Entry = Omit<Tagged, 'id'> & { tag: string; state: number; ref: string | null; listed: string | null };

/** Runs a statement that takes a whole key of `state_tags` for each tag that a state lists. Says if it has a row. */
function forEachTag(db: Connection, id: number, sql: string): boolean {
  const row = db.get<Tagged & { tags: string }>(
    'SELECT type, consumed, recorded_at, tags FROM states WHERE id = ?',
    id,
  );
  if (row) for (const tag of listedTags(row.tags)) db.run(sql, tag, row.type, row.consumed, row.recorded_at, id);
  return row !== undefined;
}

function placeOf(db: Connection, ref: StateRef): number {
  return defined(stateIdOf(db, ref), "a mended state's place");
}

/** Makes the row that of a hidden state, and then lets it enter the vault as it would when it is recorded. */
function rewrite(db: Connection, { row, recordedAtMs }: Mismatch, version: number): void {
  const { ref, type, data, notary, encumbrance, version: typeVersion = 1, contractVersion = 1 } = row.state;
  const [id, moment] = [placeOf(db, ref), { version, atMs: recordedAtMs }];
  if (row.schedule) db.run('DELETE FROM schedules WHERE state = ?', id);
  if (forEachTag(db, id, DELETE_TAG)) {
    const sql = `UPDATE states SET (ref, type, data, notary_key, notary_name, encumbrance) = (?, ?, ?, ?, ?, ?),
      (type_version, contract_version) = (?, ?),
      (shown_in, ours_in, currency, minor_units, coin_account, tags) = (NULL, NULL, NULL, NULL, NULL, '[]') WHERE id = ?`;
    db.run(
      sql,
      ref,
      type,
      JSON.stringify(data),
      notary.key,
      notary.name,
      encumbrance,
      typeVersion,
      contractVersion,
      id,
    );
    raiseState(db, id, row, moment);
  } else insertState(db, id, row, moment);
  const sql = `UPDATE states SET locked = (currency IS NOT NULL AND EXISTS (SELECT 1 FROM locks WHERE state = id))
    WHERE id = ?`;
  db.run(sql, id);
}

function unconsume(db: Connection, ref: StateRef): void {
  const id = stateIdOf(db, ref);
  if (id === undefined) return;
  forEachTag(db, id, `UPDATE OR REPLACE state_tags SET consumed = 0 WHERE (${TAG_KEY}) = (?, ?, ?, ?, ?)`);
  db.run('UPDATE states SET consumed = 0, consumed_in = NULL, consumed_by = NULL WHERE id = ?', id);
}

function mend(db: Connection, { rewritten = [], consumed = [], unconsumed = [], deleted = [] }: Mends): void {
  const version = nextVersion(db);
  for (const mismatch of rewritten) rewrite(db, mismatch, version);
  for (const ref of [...unconsumed, ...consumed.map((each) => each.ref)]) unconsume(db, ref);
  for (const { ref, by, atMs } of consumed) {
    const position = defined(db.value<number>('SELECT position FROM transactions WHERE id = ?', by), 'a consumer');
    consumeState(db, ref, position, { version, atMs });
  }
  for (const { id } of deleted) {
    forEachTag(db, id, DELETE_TAG);
    for (const table of ['locks', 'schedules']) db.run(`DELETE FROM ${table} WHERE state = ?`, id);
    db.run('DELETE FROM states WHERE id = ?', id);
  }
}

/** A row that changed on the disk no longer leads to its entries in the indexes, so SQLite refuses to update it. */
function isAtOddsWithIndex(thrown: unknown): boolean {
  return sqliteCodeOf(thrown) === 'SQLITE_CORRUPT_INDEX' || messageOf(thrown) === 'malformed JSON';
}

function rebuildingIndexes(db: Connection, work: () => void): void {
  const sql = "SELECT name, sql FROM sqlite_schema WHERE type = 'index' AND tbl_name = 'states'";
  const indexes = db.all<{ name: string; sql: string }>(sql);
  for (const { name } of indexes) db.database.exec(`DROP INDEX "${name}"`);
  // An index of fields cannot be built over data that is not JSON. Such a row is mended when its turn comes.
  db.run("UPDATE states SET data = 'null' WHERE NOT json_valid(data)");
  work();
  for (const index of indexes) db.database.exec(index.sql);
}

export function checkMends(
  db: Connection,
): Synchronous<Pick<CheckStore, 'mendStates' | 'sweepTags' | 'reshapeStates'>> {
  const mending = (epoch: string, work: () => void): void =>
    db.write(() => {
      work();
      writeFacts(db, [{ name: MENDED, value: epoch }]);
    });
  return {
    mendStates(mends, epoch) {
      try {
        mending(epoch, () => mend(db, mends));
      } catch (thrown) {
        if (!isAtOddsWithIndex(thrown)) throw thrown;
        mending(epoch, () => rebuildingIndexes(db, () => mend(db, mends)));
      }
    },

    reshapeStates: (states) =>
      db.write(() => {
        const sql = 'UPDATE states SET (type_version, data) = (?, ?) WHERE id = ?';
        for (const { ref, data, version = 1 } of states) db.run(sql, version, JSON.stringify(data), stateIdOf(db, ref));
      }),

    sweepTags(after, epoch) {
      const keyOf = ({ tag, type, consumed, recorded_at, state }: Entry): unknown[] => [
        tag,
        type,
        consumed,
        recorded_at,
        state,
      ];
      const entries = db.all<Entry>(SWEEP, after === undefined ? ['', '', 0, 0, 0] : JSON.parse(after));
      // An entry without a state is in no query's way.
      const strays = entries.filter(({ ref, tag, listed }) => ref !== null && !listedTags(listed ?? '').includes(tag));
      if (epoch !== undefined && strays.length > 0)
        mending(epoch, () => strays.forEach((entry) => db.run(DELETE_TAG, keyOf(entry))));
      const last = entries.at(-1);
      return { refs: strays.flatMap(({ ref }) => ref ?? []), next: last && JSON.stringify(keyOf(last)) };
    },
  };
}
