import type { MaybePromise } from '../../base/maybe-promise.js';
import type { FlowVault } from '../../machines/vault/flow-vault.js';
import type { NodeResources } from '../environment.js';
import { SelectionNumbers, type StoredSelections } from './selection-numbers.js';

interface VaultAccessOwner {
  readonly id: string;
  readonly resources: Pick<NodeResources, 'ledger' | 'vaultFor'>;
  settled(): MaybePromise<void>;
}

/** Ties one flow's vault to that flow's life in memory. */
export class VaultAccess {
  readonly selections: SelectionNumbers;
  readonly #owner: VaultAccessOwner;
  #vault: FlowVault | undefined;
  #listeners: Set<() => void> | undefined;
  #stopped = false;

  constructor(owner: VaultAccessOwner, selections: StoredSelections | undefined) {
    this.#owner = owner;
    this.selections = new SelectionNumbers(selections);
  }

  get vault(): FlowVault {
    const owner = this.#owner;
    return (this.#vault ??= owner.resources.vaultFor({
      flowId: owner.id,
      selections: this.selections,
      settled: () => owner.settled(),
      onStop: (listener) => this.#onStop(listener),
      onRecorded: (listener) => {
        const unwatch = owner.resources.ledger.watch(listener);
        const forget = this.#onStop(unwatch);
        return () => {
          forget();
          unwatch();
        };
      },
    }));
  }

  /** Ends its waits for coins and for updates. */
  stop(): void {
    this.#stopped = true;
    for (const listener of this.#listeners ?? []) listener();
    this.#listeners = undefined;
  }

  #onStop(listener: () => void): () => void {
    if (this.#stopped) listener();
    else (this.#listeners ??= new Set()).add(listener);
    return () => this.#listeners?.delete(listener);
  }
}
