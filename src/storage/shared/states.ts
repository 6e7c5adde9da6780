import { merged } from '../../base/merged.js';
import { sha256 } from '../../base/platform.js';
import type { StateAndRef } from '../../ledger/states/state.js';
import type { StoredState, VaultChange } from '../../node/ports/vault-store.js';

/** The columns of a state. In all of the vault's SQL, `s` is the table of states. */
export const STATE_COLUMNS =
  's.ref, s.type, s.data, s.notary_name, s.notary_key, s.encumbrance, s.type_version, s.contract_version';

/** A column that may be null. Depending on the driver, the row then has a null or no field. */
type Nullable<Value> = Value | null | undefined;

/** A row with the {@link STATE_COLUMNS}, apart from `data`, which each driver gives in its own way. */
export interface StateFields {
  readonly ref: string;
  readonly type: string;
  readonly notary_name: string;
  readonly notary_key: string;
  readonly encumbrance?: Nullable<number>;
  readonly type_version: number;
  readonly contract_version: number;
}

/** A state's row together with what the vault knows of it. */
export interface VaultFields extends StateFields {
  readonly ours: boolean | number;
  readonly recorded_at: number;
  readonly consumer?: Nullable<string>;
  readonly consumed_at: number;
  readonly locked_by?: Nullable<string>;
}

export function stateFrom(row: StateFields, data: unknown): StateAndRef {
  const { ref, type, encumbrance, type_version: version, contract_version: contractVersion } = row;
  const notary = { key: row.notary_key, name: row.notary_name };
  return {
    ref,
    type,
    data,
    notary,
    ...(typeof encumbrance === 'number' && { encumbrance }),
    ...(version > 1 && { version }),
    ...(contractVersion > 1 && { contractVersion }),
  };
}

export function storedStateFrom(row: VaultFields, data: unknown): StoredState {
  return merged(stateFrom(row, data), {
    ours: Boolean(row.ours),
    recordedAtMs: row.recorded_at,
    ...(typeof row.consumer === 'string' && { consumed: { by: row.consumer, atMs: row.consumed_at } }),
    ...(typeof row.locked_by === 'string' && { lockedBy: row.locked_by }),
  });
}

/** A state that came to match some criteria at a version, or ceased to. */
export type ChangeFields = { readonly version: number; readonly added: boolean | number };

/** Gathers rows that are in order of version into one change for each version. */
export function changesFrom<Row extends ChangeFields>(
  rows: readonly Row[],
  stateOf: (row: Row) => StoredState,
): VaultChange[] {
  const changes: { version: number; added: StoredState[]; removed: StoredState[] }[] = [];
  for (const row of rows) {
    if (changes.at(-1)?.version !== row.version) changes.push({ version: row.version, added: [], removed: [] });
    changes.at(-1)?.[row.added ? 'added' : 'removed'].push(stateOf(row));
  }
  return changes;
}

/** The name of a declared index. It follows from what the index holds, so a changed declaration builds a new one. */
export function indexName(type: string, paths: readonly string[]): string {
  return `declared_${sha256(JSON.stringify([type, paths])).slice(0, 24)}`;
}
