import { outputIndexOf, txIdOf, type StateAndRef, type StateRef } from '../../../ledger/states/state.js';
import type { StoredState } from '../../../node/ports/vault-store.js';
import { happened } from '../../shared/sql.js';
import { STATE_COLUMNS, stateFrom, storedStateFrom, type StateFields, type VaultFields } from '../../shared/states.js';
import type { Connection } from '../connection.js';

export type StateColumns = StateFields & { readonly data: string };
export type VaultColumns = StateColumns & VaultFields;

/** The {@link VaultColumns} of a state as it was at a version, or as it is. */
export function vaultColumns(version?: string): string {
  const consumer = `FROM transactions WHERE position = s.consumed_by AND ${happened('s.consumed_in', version)}`;
  const lock = version === undefined ? '(SELECT flow_id FROM locks WHERE state = s.id)' : 'NULL';
  return `${STATE_COLUMNS}, ${happened('s.ours_in', version)} AS ours, s.recorded_at, ${lock} AS locked_by,
    (SELECT id ${consumer}) AS consumer, (SELECT recorded_at ${consumer}) AS consumed_at`;
}

export function stateOf(row: StateColumns): StateAndRef {
  return stateFrom(row, JSON.parse(row.data));
}

export function storedStateOf(row: VaultColumns): StoredState {
  return storedStateFrom(row, JSON.parse(row.data));
}

export function stateIdOf(db: Connection, ref: StateRef): number | undefined {
  const index = outputIndexOf(ref);
  return db.value('SELECT first_state + ? FROM transactions WHERE id = ? AND outputs > ?', index, txIdOf(ref), index);
}
