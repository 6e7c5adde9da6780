import type { Amount } from '../../ledger/states/amount.js';
import type { Scalar } from '../../ledger/states/field-path.js';
import type { Json } from '../../base/json.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { StateAndRef, StateRef } from '../../ledger/states/state.js';
import type { ScheduleRow } from '../../runtime/rows.js';

export type { HandedLocks, ScheduleRow, StateRow } from '../../runtime/rows.js';

/**
 * A test of a state's data, which is always true or false. A field that is missing counts as null; a path does not enter
 * lists. A value equals or is ordered against only values of its own kind: numbers as doubles, text by code point.
 */
export type Condition =
  | { readonly op: 'and' | 'or'; readonly of: readonly Condition[] }
  | { readonly op: 'not'; readonly of: Condition }
  | { readonly op: 'in'; readonly path: string; readonly values: readonly Scalar[] }
  | { readonly op: 'gt' | 'gte' | 'lt' | 'lte'; readonly path: string; readonly value: string | number }
  | { readonly op: 'prefix'; readonly path: string; readonly value: string };

/**
 * Something that a state is found by. A key with a certificate also stands for the certificate's owner and gives the
 * state its account, whether the key or the state was stored first.
 */
export interface Tag {
  readonly kind: 'participant' | 'owner' | 'account' | 'linearId' | 'externalId';
  readonly value: string;
}

/** The first bound is inclusive, the second exclusive. */
export interface Span {
  readonly fromMs?: number;
  readonly untilMs?: number;
}

/** Picks the states in the vault of which all of this holds. */
export interface Criteria {
  readonly type: string;
  readonly status: 'unconsumed' | 'consumed' | 'all';
  readonly tags: readonly Tag[];
  readonly where?: Condition;
  readonly ours?: boolean;
  readonly notary?: PublicKey;
  readonly refs?: readonly StateRef[];
  readonly recorded?: Span;
  readonly consumed?: Span;
  /** Not for reads of an earlier version: locks have no history. */
  readonly locked?: boolean;
}

export interface StatePage {
  /** Ascending order is numbers, text, false, true, null, and last all objects and lists as equals. */
  readonly sort: readonly { readonly path: string; readonly descending: boolean }[];
  /** What `sort` leaves equal is ordered by `recordedAtMs`, and then as it was first written. */
  readonly newestFirst: boolean;
  readonly limit: number;
  /** A state in the vault, which need not match. */
  readonly after?: StateRef;
  /** Reads the vault as it was at this version. */
  readonly version?: number;
}

export interface StoredState extends StateAndRef {
  readonly ours: boolean;
  /** When it entered the vault. */
  readonly recordedAtMs: number;
  readonly consumed?: { readonly by: string; readonly atMs: number };
  /** Left out of reads of an earlier version. */
  readonly lockedBy?: string;
}

export interface GroupTotal {
  /** For each path of the grouping, the value in one of the group's states. */
  readonly values: readonly Json[];
  readonly count: number;
  /** Of the values that are safe integers. */
  readonly sum: bigint;
  /** How many values are neither safe integers nor null. */
  readonly inexact: number;
}

/** The states that began and ceased to match at one version, each as it was then. */
export interface VaultChange {
  readonly version: number;
  readonly added: readonly StoredState[];
  readonly removed: readonly StoredState[];
}

export type LockRefusal =
  | { readonly ref: StateRef; readonly reason: 'unknown' }
  | { readonly ref: StateRef; readonly reason: 'consumed' | 'locked'; readonly by: string };

export interface CoinRequest {
  readonly flowId: string;
  /** Tells the flow's selections apart. A repeat gets the coins that it still holds, if they fit; else it lets them go. */
  readonly selection: number;
  readonly criteria: Pick<Criteria, 'type' | 'where' | 'tags' | 'notary'>;
  /** The account of the owner's key. Without one, only coins that are held for no account. */
  readonly account?: string;
  /** Above zero. */
  readonly amount: Amount;
  /** The most coins that one transaction can take. Above zero. */
  readonly maxCoins: number;
  /** Each state that the flow has locked already counts against `maxCoins`, as it may go into the same transaction. */
  readonly countsLocked: boolean;
  /** Other flows asked first: take nothing, unless this flow holds locks, which they may be waiting for. */
  readonly yields: boolean;
}

/**
 * A selection takes the oldest coins only while they fill at most one part in so many of `maxCoins`. It cannot know what
 * else the transaction will hold, so beyond that it takes as few coins as it can.
 */
export const OLDEST_FIRST_DIVISOR = 20;

/**
 * `locked`: other flows hold, or asked first for, coins that would make up the amount. `reserved`: what this flow has
 * locked for something else is in the way. `fragmented`: a notary has enough, but not in `maxCoins` coins; `largest`
 * are the so many that come to most. `insufficient`: no notary has enough; `minorUnits` is the most that one has.
 */
export type CoinResult =
  | { readonly outcome: 'selected'; readonly coins: readonly StoredState[] }
  | { readonly outcome: 'locked'; readonly holdsLocks: boolean }
  | { readonly outcome: 'reserved' }
  | { readonly outcome: 'fragmented'; readonly largest: readonly StateAndRef[] }
  | { readonly outcome: 'insufficient'; readonly minorUnits: number };

/**
 * The vault's version rises with each transaction or key that changes it, and versions become visible in order.
 *
 * Locks are durable no later than the next commit that succeeds. They go when their state is consumed, when their flow
 * ends, and on opening if their flow was never committed. A flow that has ended is refused with `FLOW_ENDED`.
 */
export interface VaultStore {
  queryStates(criteria: Criteria, page: StatePage): Promise<StoredState[]>;
  /** The first `limit` groups that have a state, in ascending order. Values are grouped as they are sorted. */
  totalStates(
    criteria: Criteria,
    totals: { readonly groupBy: readonly string[]; readonly sum?: string; readonly limit: number },
  ): Promise<GroupTotal[]>;
  /** 0 for an empty vault. */
  vaultVersion(): Promise<number>;
  /** In order, leaving out the versions that changed nothing for these criteria. */
  vaultChanges(criteria: Criteria, versions: { readonly after: number; readonly upTo: number }): Promise<VaultChange[]>;
  /** Locks all of the states, or none and says why. Those that the flow holds already stay as they are. */
  lockStates(flowId: string, refs: readonly StateRef[]): Promise<LockRefusal | undefined>;
  /** Leaves other flows' locks alone. Without `refs`, releases all of the flow's. */
  unlockStates(flowId: string, refs?: readonly StateRef[]): Promise<void>;
  /**
   * Locks our unconsumed, unlocked coins until they reach the amount: in the order that they were written if few will do
   * (see {@link OLDEST_FIRST_DIVISOR}), and otherwise the largest first. They are all with one notary: the first, by
   * key, that has enough within `maxCoins`. The search for them reads no coin that is locked.
   */
  selectCoins(request: CoinRequest): Promise<CoinResult>;
  /** By `atMs` and then `ref`, from just past `after`. */
  listSchedules(page: {
    readonly limit: number;
    readonly after?: Pick<ScheduleRow, 'atMs' | 'ref'>;
  }): Promise<ScheduleRow[]>;
}
