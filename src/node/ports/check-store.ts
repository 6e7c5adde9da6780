import type { StateAndRef, StateRef } from '../../ledger/states/state.js';
import type { StateRow } from './vault-store.js';

/** The fact that names the latest mend of the vault by a random word of hex digits. */
export const MENDED = 'vaultMended';

/**
 * What is wrong with a stored state. Most name the part that differs from its transaction. `stray`: the transaction has no
 * such output. `misplaced`: the transaction's row does not lead to it. `version`: the row has the shape of another
 * version of its type than the one that is installed.
 */
export type StateFault =
  | 'missing'
  | 'stray'
  | 'misplaced'
  | 'ref'
  | 'type'
  | 'version'
  | 'data'
  | 'notary'
  | 'encumbrance'
  | 'visibility'
  | 'coin'
  | 'tags'
  | 'consumed';

/** An output whose stored row differs from it. */
export interface Mismatch {
  readonly faults: readonly StateFault[];
  /** What to store in its place. It has a schedule only if the state has not been in the vault, where it may have fired. */
  readonly row: StateRow;
  readonly recordedAtMs: number;
}

/** A row of the table of states, whether it belongs there or not. */
export interface ListedState {
  readonly id: number;
  readonly ref: StateRef;
  /** Whether another row is the one that its ref leads to. */
  readonly isDuplicate: boolean;
  /** `partly`: its columns disagree on that. */
  readonly consumed: 'no' | 'partly' | 'yes';
  readonly consumer?: string;
  /** Whether the vault's log shows that a commit consumed it. */
  readonly isConsumptionLogged: boolean;
}

export interface Mends {
  /** These keep their locks, and stay consumed or unconsumed. */
  readonly rewritten?: readonly Mismatch[];
  readonly consumed?: readonly { readonly ref: StateRef; readonly by: string; readonly atMs: number }[];
  readonly unconsumed?: readonly StateRef[];
  readonly deleted?: readonly ListedState[];
}

/** What finds and mends damage, also while the node commits. No read fails on a value that is damaged. */
export interface CheckStore {
  /**
   * Compares the outputs of recorded transactions with their rows. A `hidden` one may also be stored as `observed`.
   * @param nowMs stands in for a time of recording that is lost
   */
  compareStates(outputs: readonly StateRow[], nowMs: number): Promise<Mismatch[]>;
  listStates(page: { readonly after?: ListedState; readonly limit: number }): Promise<ListedState[]>;
  /** The rows that these refs lead to. */
  findStates(refs: readonly StateRef[]): Promise<ListedState[]>;
  /** All or nothing, and durable when it resolves. It sets {@link MENDED} to `epoch`. */
  mendStates(mends: Mends, epoch: string): Promise<void>;
  /**
   * Goes through a page of the index of tags, if the database keeps one apart, and gives the states that have entries there
   * which their rows lack. With an `epoch` it deletes those entries, as a mend.
   */
  sweepTags(after: string | undefined, epoch?: string): Promise<{ refs: StateRef[]; next?: string }>;
  /** The highest version of any type that a stored state has. */
  highestTypeVersion(): Promise<number>;
  /** The states that are stored in the shape of one version of their type, by their `id`. */
  listStatesOfVersion(
    type: string,
    version: number,
    page: { readonly after: number; readonly limit: number },
  ): Promise<Pick<ListedState, 'id' | 'ref'>[]>;
  /** Stores the data and the version of these states, and changes nothing else. No feed hears of it. */
  reshapeStates(states: readonly StateAndRef[]): Promise<void>;
  listAttachments(page: { readonly after: string; readonly limit: number }): Promise<string[]>;
}
