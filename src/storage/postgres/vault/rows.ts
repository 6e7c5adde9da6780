import type { StateAndRef } from '../../../ledger/states/state.js';
import type { StoredState } from '../../../node/ports/vault-store.js';
import { happened } from '../../shared/sql.js';
import { STATE_COLUMNS, stateFrom, storedStateFrom, type StateFields, type VaultFields } from '../../shared/states.js';

export const CURRENT_VERSION = '(SELECT coalesce(max(version), 0) FROM vault_changes)';

export type StateColumns = StateFields & { readonly data: unknown };
export type VaultColumns = StateColumns & VaultFields;

/** The {@link VaultColumns} of a state as it was at a version, or as it is. */
export function vaultColumns(version?: string): string {
  const lock = version === undefined ? '(SELECT flow_id FROM locks WHERE ref = s.ref)' : 'NULL';
  return `${STATE_COLUMNS}, ${happened('s.ours_in', version)} AS ours, s.recorded_at, ${lock} AS locked_by,
    CASE WHEN ${happened('s.consumed_in', version)} THEN s.consumed_by END AS consumer, s.consumed_at`;
}

export function stateOf(row: StateColumns): StateAndRef {
  return stateFrom(row, row.data);
}

export function storedStateOf(row: VaultColumns): StoredState {
  return storedStateFrom(row, row.data);
}
