import type { StateAndRef, StateRef } from '../../ledger/states/state.js';
import type { TransactionRow } from '../ports/ledger-store.js';

/** For each of two generations, in characters of the transactions that made the states. */
const GENERATION_SIZE = 1024 * 1024;

/** The outputs that a node recorded last, which are the likeliest to be spent next. What an output is never changes. */
export class RecentStates {
  #newer = new Map<StateRef, StateAndRef>();
  #older = new Map<StateRef, StateAndRef>();
  #size = 0;

  add({ text, outputs }: TransactionRow): void {
    if (this.#size > GENERATION_SIZE)
      [this.#older, this.#newer, this.#size] = [this.#newer, new Map<StateRef, StateAndRef>(), 0];
    this.#size += text.length;
    for (const { state } of outputs) this.#newer.set(state.ref, state);
  }

  /** Nothing unless all are there. */
  all(refs: readonly StateRef[]): Map<StateRef, StateAndRef> | undefined {
    const found = new Map<StateRef, StateAndRef>();
    for (const ref of refs) {
      const state = this.#newer.get(ref) ?? this.#older.get(ref);
      if (!state) return undefined;
      found.set(ref, state);
    }
    return found;
  }
}
