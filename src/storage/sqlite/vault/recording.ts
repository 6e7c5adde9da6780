import type { StateRef } from '../../../ledger/states/state.js';
import type { StateRow } from '../../../node/ports/vault-store.js';
import type { Connection } from '../connection.js';
import { stateIdOf } from './rows.js';
import { insertSchedule } from './schedules.js';
import { markTagsConsumed, tagState, type Tagged } from './tags.js';
import { logChange } from './versions.js';

/** When a change happens: by the vault's version, and by the clock. */
interface Moment {
  readonly version: number;
  readonly atMs: number;
}

interface StoredColumns extends Tagged {
  readonly shown_in: number | null;
  readonly ours_in: number | null;
  readonly tags: string;
}

const SELECT_STORED = 'SELECT id, type, consumed, recorded_at, shown_in, ours_in, tags FROM states WHERE id = ?';

/** The columns that are set when a state enters the vault. */
const ENTRY = 'recorded_at, shown_in, ours_in, currency, minor_units, coin_account, tags';

/** Writes all that lies beside the row of a state that enters the vault, and returns the values of {@link ENTRY}. */
function enter(db: Connection, id: number, consumed: number, row: StateRow, { version, atMs }: Moment): unknown[] {
  const { state, visibility, coin, schedule } = row;
  const { tags, ownerAccount } = tagState(db, { id, type: state.type, consumed, recorded_at: atMs }, row, version);
  logChange(db, version, id);
  if (schedule && !consumed) insertSchedule(db, id, { ...schedule, ref: state.ref });
  const oursIn = visibility === 'ours' ? version : null;
  return [atMs, version, oursIn, coin?.currency, coin?.minorUnits, coin && ownerAccount, JSON.stringify(tags)];
}

export function insertState(db: Connection, id: number, row: StateRow, moment: Moment): void {
  const { ref, type, data, notary, encumbrance, version = 1, contractVersion = 1 } = row.state;
  const entry =
    row.visibility === 'hidden' ? [moment.atMs, null, null, null, null, null, '[]'] : enter(db, id, 0, row, moment);
  const sql = `INSERT INTO states (${ENTRY}, id, ref, type, notary_key, notary_name, encumbrance, type_version, contract_version, data)
    VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`;
  db.run(
    sql,
    entry,
    id,
    ref,
    type,
    notary.key,
    notary.name,
    encumbrance,
    version,
    contractVersion,
    JSON.stringify(data),
  );
}

/** Makes a stored state as visible as `row`, if it is less so. */
export function raiseState(db: Connection, id: number, row: StateRow, moment: Moment): void {
  const stored = db.get<StoredColumns>(SELECT_STORED, id);
  if (!stored || row.visibility === 'hidden') return;
  if (stored.shown_in === null) {
    const entry = enter(db, id, stored.consumed, row, moment);
    db.run(`UPDATE states SET (${ENTRY}) = (?, ?, ?, ?, ?, ?, ?) WHERE id = ?`, entry, id);
  } else if (stored.ours_in === null && row.visibility === 'ours') {
    db.run('UPDATE states SET ours_in = ? WHERE id = ?', moment.version, id);
    logChange(db, moment.version, id);
  }
}

/** `position` is that of the consuming transaction. Only a faulty notary allows a second, and then the first stands. */
export function consumeState(db: Connection, ref: StateRef, position: number, { version }: Moment): void {
  const stored = db.get<StoredColumns>(SELECT_STORED, stateIdOf(db, ref));
  if (!stored || stored.consumed) return;
  db.run('UPDATE states SET consumed = 1, consumed_in = ?, consumed_by = ? WHERE id = ?', version, position, stored.id);
  if (stored.shown_in === null) return;
  markTagsConsumed(db, stored, JSON.parse(stored.tags) as string[]);
  logChange(db, version, stored.id);
  db.run('DELETE FROM locks WHERE state = ?', stored.id);
  db.run('DELETE FROM schedules WHERE state = ?', stored.id);
}
