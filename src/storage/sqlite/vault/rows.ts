import { merged } from '../../../base/merged.js';
import { outputIndexOf, txIdOf, type StateAndRef, type StateRef } from '../../../ledger/states/state.js';
import type { StoredState } from '../../../node/ports/vault-store.js';
import type { Connection } from '../connection.js';
import { happened } from './versions.js';

/** In all of the vault's SQL, `s` is the table of states. */
export const STATE_COLUMNS = 's.ref, s.type, s.data, s.notary_name, s.notary_key, s.encumbrance';

export interface StateColumns {
  readonly ref: string;
  readonly type: string;
  readonly data: string;
  readonly notary_name: string;
  readonly notary_key: string;
  readonly encumbrance: number | null;
}

export interface VaultColumns extends StateColumns {
  readonly ours: number;
  readonly recorded_at: number;
  readonly consumer: string | null;
  readonly consumed_at: number;
  readonly locked_by: string | null;
}

/** The {@link VaultColumns} of a state as it was at a version, or as it is. */
export function vaultColumns(version?: string): string {
  const consumer = `FROM transactions WHERE position = s.consumed_by AND ${happened('s.consumed_in', version)}`;
  const lock = version === undefined ? '(SELECT flow_id FROM locks WHERE state = s.id)' : 'NULL';
  return `${STATE_COLUMNS}, ${happened('s.ours_in', version)} AS ours, s.recorded_at, ${lock} AS locked_by,
    (SELECT id ${consumer}) AS consumer, (SELECT recorded_at ${consumer}) AS consumed_at`;
}

export function stateOf(row: StateColumns): StateAndRef {
  const { ref, type, encumbrance } = row;
  const notary = { key: row.notary_key, name: row.notary_name };
  return { ref, type, data: JSON.parse(row.data), notary, ...(encumbrance !== null && { encumbrance }) };
}

export function storedStateOf(row: VaultColumns): StoredState {
  return merged(stateOf(row), {
    ours: row.ours === 1,
    recordedAtMs: row.recorded_at,
    ...(row.consumer !== null && { consumed: { by: row.consumer, atMs: row.consumed_at } }),
    ...(row.locked_by !== null && { lockedBy: row.locked_by }),
  });
}

export function stateIdOf(db: Connection, ref: StateRef): number | undefined {
  const index = outputIndexOf(ref);
  return db.value('SELECT first_state + ? FROM transactions WHERE id = ? AND outputs > ?', index, txIdOf(ref), index);
}
