import type { ContractSet } from '../../ledger/states/contract-set.js';
import { instant } from '../../base/instant.js';
import { deepFreeze } from '../../base/json.js';
import type { MaybePromise } from '../../base/maybe-promise.js';
import { merged } from '../../base/merged.js';
import { FlowError } from '../../base/errors.js';
import { HoldError } from '../../machines/hold.js';
import { loadOutputs } from '../ledger/stored-transactions.js';
import { versionOf, type StateRef, type StateType } from '../../ledger/states/state.js';
import type { VaultState } from '../../machines/vault.js';
import type { Storage } from '../ports/storage.js';
import type { StoredState, VaultStore } from '../ports/vault-store.js';
import { requireReadableAs } from '../../machines/vault/readable.js';

export interface VaultEnvironment {
  readonly storage: VaultStore & Pick<Storage, 'loadFact' | 'loadTransactions'>;
  readonly contracts: ContractSet;
  /** Awaited before every read: it is how a flow sees its own writes. */
  settled(): MaybePromise<void>;
  /** Calls back after each commit that recorded transactions or keys, until the returned function is called. */
  onRecorded(listener: () => void): () => void;
}

export const DEFAULT_PAGE_SIZE = 200;

export const OLDEST_FIRST = { sort: [], newestFirst: false } as const;

/** A state's data was checked against its type's schema before it was recorded. */
export function vaultStateOf<Data>({ recordedAtMs, consumed, ...state }: StoredState): VaultState<Data> {
  const consumption = consumed && { consumedBy: consumed.by, consumedAt: instant(consumed.atMs) };
  return deepFreeze(merged(state, { recordedAt: instant(recordedAtMs), ...consumption })) as VaultState<Data>;
}

/** While workers are upgraded one by one, a row may have the shape of another version than this worker's. */
async function inOwnShape(
  { storage, contracts }: VaultEnvironment,
  rows: readonly StoredState[],
): Promise<readonly StoredState[]> {
  const others = rows.filter((row) => versionOf(row) !== versionOf(contracts.state(row.type).type));
  if (others.length === 0) return rows;
  const signed = await loadOutputs(storage, others);
  try {
    return rows.map((row) => {
      const [output, { version: _, ...rest }] = [signed.get(row.ref), row];
      return output ? { ...rest, ...contracts.newest(output) } : row;
    });
  } catch (thrown) {
    throw thrown instanceof FlowError
      ? new HoldError(thrown.message, { code: thrown.code, details: thrown.details })
      : thrown;
  }
}

/** Stored states as callers get them. */
export async function vaultStatesOf<Data>(
  environment: VaultEnvironment,
  type: StateType | string,
  rows: readonly StoredState[],
): Promise<VaultState<Data>[]> {
  const states = await inOwnShape(environment, rows);
  for (const state of states) requireReadableAs(type, state);
  return states.map(vaultStateOf<Data>);
}

export async function findState(storage: VaultStore, type: string, ref: StateRef): Promise<StoredState | undefined> {
  const [state] = await storage.queryStates(
    { type, status: 'all', tags: [], refs: [ref] },
    merged(OLDEST_FIRST, { limit: 1 }),
  );
  return state;
}
