import type { FieldPath, FieldValue, Scalar, ScalarPath } from '../ledger/states/field-path.js';
import type { Instant } from '../base/instant.js';
import type { StateAndRef, StateRef, StateType } from '../ledger/states/state.js';
import type { VaultFilter } from './vault/filters.js';

/** A state in the vault. */
export interface VaultState<Data = unknown> extends StateAndRef<Data> {
  /** False for a state that the node only observes. */
  readonly ours: boolean;
  readonly recordedAt: Instant;
  /** The id of the transaction that consumed it. */
  readonly consumedBy?: string;
  readonly consumedAt?: Instant;
  /** The id of the flow that has it locked. */
  readonly lockedBy?: string;
}

export interface VaultQuery<Data = unknown> extends VaultFilter<Data> {
  /** Fields to sort by, each descending if it starts with a minus sign. */
  readonly sort?: readonly (ScalarPath<Data> | `-${ScalarPath<Data>}`)[];
  /** The order of what `sort` leaves equal. Default: true if the last field of `sort` descends. */
  readonly newestFirst?: boolean;
  /** The size of the page, up to 10,000. Default: 200. */
  readonly limit?: number;
  /** The `next` of the page before. */
  readonly cursor?: string;
}

export interface VaultPage<Data = unknown> {
  readonly states: VaultState<Data>[];
  /** Present when more states match: pass it as `cursor`. */
  readonly next?: string;
}

export interface TotalsQuery<Data = unknown, Path = ScalarPath<Data>> extends VaultFilter<Data> {
  readonly groupBy?: readonly Path[];
  /** A field of whole numbers. */
  readonly sum?: FieldPath<Data, number>;
}

/** The states that have the same values in the fields of `groupBy`. */
export interface VaultTotal<Data = unknown, Path extends string = string> {
  readonly group: { readonly [Each in Path]: (FieldValue<Data, Each> & Scalar) | null };
  readonly count: number;
  /** Exact; 0 if no `sum` was asked for. */
  readonly sum: number;
}

export interface TrackQuery<Data = unknown> extends Omit<VaultFilter<Data>, 'locked'> {
  /** The `cursor` of the last update that was dealt with. */
  readonly cursor?: string;
}

/** A page of the states that matched when tracking began, or else all that one transaction changed. */
export interface VaultUpdate<Data = unknown> {
  readonly added: VaultState<Data>[];
  /** The states that no longer match: as a rule, because they were consumed. */
  readonly removed: VaultState<Data>[];
  /** False while more pages of the first states are to come. */
  readonly synced: boolean;
  /** Tracking from here gives exactly the updates after this one, also after a restart. */
  readonly cursor: string;
}

/** A state type, or its name. */
export type TypeOrName<Data> = StateType<Data> | string;

/** The states that a node takes part in or observes. A query that is not valid is refused with `QUERY_INVALID`. */
export interface Vault {
  /**
   * A page of the states of one type, oldest first unless they are sorted.
   *
   * @example
   * const { states, next } = await vault.query(Invoice, { where: { paid: false }, sort: ['due'] });
   */
  query<Data = unknown>(type: TypeOrName<Data>, query?: NoInfer<VaultQuery<Data>>): Promise<VaultPage<Data>>;
  /** The state with this ref, consumed or not. */
  get<Data = unknown>(type: TypeOrName<Data>, ref: StateRef): Promise<VaultState<Data> | undefined>;
  /** The only state that matches. Throws `STATE_NOT_FOUND` for none and `STATE_AMBIGUOUS` for two. */
  one<Data = unknown>(type: TypeOrName<Data>, filter?: NoInfer<VaultFilter<Data>>): Promise<VaultState<Data>>;
  count<Data = unknown>(type: TypeOrName<Data>, filter?: NoInfer<VaultFilter<Data>>): Promise<number>;
  /**
   * Counts and sums by group, in ascending order. Without `groupBy` there is exactly one group. Throws `SUM_INEXACT`
   * rather than round.
   *
   * @example
   * await vault.totals(Cash, { ours: true, groupBy: ['amount.currency'], sum: 'amount.minorUnits' });
   */
  totals<Data = unknown, Path extends ScalarPath<Data> = never>(
    type: TypeOrName<Data>,
    query?: TotalsQuery<NoInfer<Data>, Path>,
  ): Promise<VaultTotal<Data, Path>[]>;
  /**
   * The states that match, and then each change to them, with nothing missed and nothing twice. Updates are read from
   * the database as they are asked for, so a slow reader costs no memory.
   *
   * @example
   * for await (const { added, removed } of vault.track(Cash, { ours: true })) show(added, removed);
   */
  track<Data = unknown>(
    type: TypeOrName<Data>,
    query?: NoInfer<TrackQuery<Data>>,
  ): AsyncIterableIterator<VaultUpdate<Data>>;
}
