import { txIdOf } from '../../../ledger/states/state.js';
import type { CheckStore, ListedState, Mismatch } from '../../../node/ports/check-store.js';
import type { StateRow } from '../../../node/ports/vault-store.js';
import { compareState, missingState, parseDamaged, type StateCopy, type Tags } from '../../shared/check.js';
import { withoutNulls, type Connection, type Synchronous } from '../connection.js';
import { stateIdOf } from '../vault/rows.js';
import { tagsOf, type Tagged } from '../vault/tags.js';

type Row = Tagged & Omit<StateCopy, keyof Tags> & { readonly tags: string };

const COPY = `SELECT *, EXISTS (SELECT 1 FROM vault_changes WHERE version = s.shown_in AND state = s.id) AS isLogged,
    locked = (currency IS NOT NULL AND EXISTS (SELECT 1 FROM locks WHERE state = s.id)) AS isListedRightly
  FROM states s WHERE id = ?`;

const LIST = `SELECT id, ref, (SELECT id FROM transactions WHERE position = s.consumed_by) AS consumer,
    CASE WHEN consumed = 1 AND consumed_in IS NOT NULL AND consumed_by IS NOT NULL THEN 'yes'
      WHEN consumed = 0 AND consumed_in IS NULL AND consumed_by IS NULL THEN 'no' ELSE 'partly' END AS consumed,
    EXISTS (SELECT 1 FROM vault_changes WHERE version = s.consumed_in AND state = s.id AND version <> s.shown_in) AS isLogged
  FROM states s`;

/** The tags in a state's column `tags`, as far as it can be read. */
export function listedTags(text: string): string[] {
  const tags = parseDamaged(text);
  return Array.isArray(tags) ? tags.filter((tag) => typeof tag === 'string') : [];
}

/** A tag counts only if the index has it too, since queries go by that. */
function indexedTags(db: Connection, row: Row): Tags {
  const sql = `SELECT derived FROM state_tags
    WHERE tag = ? AND type = ? AND consumed = ? AND recorded_at = ? AND state = ?`;
  const listed = listedTags(row.tags);
  const derived = listed.map((tag) => db.value<number>(sql, tag, row.type, row.consumed, row.recorded_at, row.id));
  return {
    tags: listed.filter((_, index) => derived[index] !== undefined),
    ownTags: listed.filter((_, index) => derived[index] === 0),
  };
}

function compareStates(db: Connection, outputs: readonly StateRow[], nowMs: number): Mismatch[] {
  const missing = new Map<number, StateRow>();
  const mismatches = outputs.flatMap((output): Mismatch[] => {
    const id = stateIdOf(db, output.state.ref);
    const found = db.get<Row>(COPY, id);
    // Writing this output where its transaction points would destroy another.
    if (id === undefined || (found && found.ref !== output.state.ref && stateIdOf(db, found.ref) === id))
      return [{ faults: ['misplaced'], row: output, recordedAtMs: nowMs }];
    if (!found) missing.set(id, output);
    return found
      ? compareState(output, tagsOf(db, output), { ...withoutNulls<Row>(found), ...indexedTags(db, found) })
      : [];
  });
  if (missing.size === 0) return mismatches;
  const sql = 'SELECT DISTINCT state FROM vault_changes WHERE state IN (SELECT value FROM json_each(?))';
  const shown = new Set(db.all<{ state: number }>(sql, JSON.stringify([...missing.keys()])).map(({ state }) => state));
  for (const [id, output] of missing) {
    const atMs = db.value<number>('SELECT recorded_at FROM transactions WHERE id = ?', txIdOf(output.state.ref));
    mismatches.push(missingState(output, shown.has(id), atMs ?? nowMs));
  }
  return mismatches;
}

export function checkReads(
  db: Connection,
): Synchronous<Omit<CheckStore, 'mendStates' | 'sweepTags' | 'reshapeStates'>> {
  const isStoredAt = (id: number | undefined, ref: string): boolean =>
    db.value('SELECT ref FROM states WHERE id = ?', id) === ref;
  const list = (rest: string, ...parameters: unknown[]): ListedState[] =>
    db.all<ListedState & { isLogged: number }>(`${LIST} ${rest}`, ...parameters).map(({ isLogged, ...row }) => {
      const place = stateIdOf(db, row.ref);
      const isDuplicate = place !== row.id && isStoredAt(place, row.ref);
      return { ...withoutNulls<ListedState>(row), isDuplicate, isConsumptionLogged: Boolean(isLogged) };
    });
  return {
    compareStates: (outputs, nowMs) => compareStates(db, outputs, nowMs),
    listStates: ({ after, limit }) => list('WHERE id > ? ORDER BY id LIMIT ? + 0', after?.id ?? -Infinity, limit),
    findStates: (refs) => refs.flatMap((ref) => list('WHERE id = ? AND ref = ?', stateIdOf(db, ref), ref)),
    highestTypeVersion: () => db.value<number>('SELECT max(type_version) FROM states') ?? 1,
    listStatesOfVersion: (type, version, { after, limit }) =>
      db.all(
        `SELECT id, ref FROM states INDEXED BY states_by_version
          WHERE type_version = ? AND type = ? AND id > ? ORDER BY id LIMIT ? + 0`,
        version,
        type,
        after,
        limit,
      ),
    listAttachments: ({ after, limit }) =>
      db
        .all<{ hash: string }>('SELECT hash FROM attachments WHERE hash > ? ORDER BY hash LIMIT ? + 0', after, limit)
        .map(({ hash }) => hash),
  };
}
