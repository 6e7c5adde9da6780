import type { ContractSet } from '../../ledger/states/contract-set.js';
import { instant } from '../../base/instant.js';
import { deepFreeze } from '../../base/json.js';
import type { MaybePromise } from '../../base/maybe-promise.js';
import { merged } from '../../base/merged.js';
import type { StateRef } from '../../ledger/states/state.js';
import type { VaultState } from '../../machines/vault.js';
import type { Storage } from '../ports/storage.js';
import type { StoredState, VaultStore } from '../ports/vault-store.js';

export interface VaultEnvironment {
  readonly storage: VaultStore & Pick<Storage, 'loadFact'>;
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

export async function findState(storage: VaultStore, type: string, ref: StateRef): Promise<StoredState | undefined> {
  const [state] = await storage.queryStates(
    { type, status: 'all', tags: [], refs: [ref] },
    merged(OLDEST_FIRST, { limit: 1 }),
  );
  return state;
}
