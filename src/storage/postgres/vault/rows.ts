import { merged } from '../../../base/merged.js';
import type { StateAndRef } from '../../../ledger/states/state.js';
import type { StoredState } from '../../../node/ports/vault-store.js';

/** In all of the vault's SQL, `s` is the table of states. */
export const STATE_COLUMNS = 's.ref, s.type, s.data, s.notary_name, s.notary_key, s.encumbrance';

export const CURRENT_VERSION = '(SELECT coalesce(max(version), 0) FROM vault_changes)';

export interface StateColumns {
  readonly ref: string;
  readonly type: string;
  readonly data: unknown;
  readonly notary_name: string;
  readonly notary_key: string;
  readonly encumbrance?: number;
}

export interface VaultColumns extends StateColumns {
  readonly ours: boolean;
  readonly recorded_at: number;
  readonly consumer?: string;
  readonly consumed_at: number;
  readonly locked_by?: string;
}

/** SQL that is true or false, never null: whether the version in a column had come by `version`, or by now. */
export function happened(column: string, version: string | undefined): string {
  return version === undefined ? `(${column} IS NOT NULL)` : `coalesce(${column} <= ${version}, FALSE)`;
}

/** The {@link VaultColumns} of a state as it was at a version, or as it is. */
export function vaultColumns(version?: string): string {
  const lock = version === undefined ? '(SELECT flow_id FROM locks WHERE ref = s.ref)' : 'NULL';
  return `${STATE_COLUMNS}, ${happened('s.ours_in', version)} AS ours, s.recorded_at, ${lock} AS locked_by,
    CASE WHEN ${happened('s.consumed_in', version)} THEN s.consumed_by END AS consumer, s.consumed_at`;
}

export function stateOf(row: StateColumns): StateAndRef {
  const { ref, type, data, encumbrance } = row;
  const notary = { key: row.notary_key, name: row.notary_name };
  return { ref, type, data, notary, ...(encumbrance !== undefined && { encumbrance }) };
}

export function storedStateOf(row: VaultColumns): StoredState {
  return merged(stateOf(row), {
    ours: row.ours,
    recordedAtMs: row.recorded_at,
    ...(row.consumer !== undefined && { consumed: { by: row.consumer, atMs: row.consumed_at } }),
    ...(row.locked_by !== undefined && { lockedBy: row.locked_by }),
  });
}
