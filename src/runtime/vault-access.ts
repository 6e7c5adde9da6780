import type { FlowVault } from '../machines/vault/flow-vault.js';
import { LockingVault } from '../node/vault/locking-vault.js';
import { SelectionNumbers, type StoredSelections } from './selection-numbers.js';
import type { Host } from './host.js';

/** Ties one flow's vault to that flow's life in memory. */
export class VaultAccess {
  readonly selections: SelectionNumbers;
  readonly #host: Host;
  #vault: FlowVault | undefined;
  #listeners: Set<() => void> | undefined;
  #stopped = false;

  constructor(host: Host, selections: StoredSelections | undefined) {
    this.#host = host;
    this.selections = new SelectionNumbers(selections);
  }

  get vault(): FlowVault {
    const host = this.#host;
    return (this.#vault ??= new LockingVault({
      storage: host.environment.storage,
      contracts: host.contracts,
      flowId: host.id,
      rules: host,
      coins: host.shared.coins,
      selections: this.selections,
      settled: () => host.settled(),
      onStop: (listener) => this.#onStop(listener),
      onRecorded: (listener) => {
        const unwatch = host.ledger.watch(listener);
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
