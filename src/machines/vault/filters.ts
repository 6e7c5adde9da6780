import type { FieldPath, FieldValue, Scalar } from '../../ledger/states/field-path.js';
import type { TimeWindow } from '../../base/instant.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { AnyParty, Party } from '../../ledger/keys/party.js';
import type { StateRef } from '../../ledger/states/state.js';

type Comparable<Value> = unknown extends Value ? Scalar : Extract<Value, Scalar> | null;
type Bound<Value, Kind> = unknown extends Value
  ? Kind
  : Value extends string
    ? Extract<Kind, string>
    : Value extends number
      ? Extract<Kind, number>
      : never;

/** Tests of one field, all of which must pass. Nothing is coerced, and a missing field counts as null. */
export interface FieldTests<Value> {
  readonly eq?: Comparable<Value>;
  readonly ne?: Comparable<Value>;
  readonly in?: readonly Comparable<Value>[];
  readonly gt?: Bound<Value, string | number>;
  readonly gte?: Bound<Value, string | number>;
  readonly lt?: Bound<Value, string | number>;
  readonly lte?: Bound<Value, string | number>;
  readonly prefix?: Bound<Value, string>;
}

type Combinations<Data> = {
  readonly $and?: readonly Where<Data>[];
  readonly $or?: readonly Where<Data>[];
  readonly $not?: Where<Data>;
};

/**
 * A test of a state's data. Each key is the path of a field, with the value that it must have or the tests that it must
 * pass, or one of `$and`, `$or` and `$not`.
 *
 * @example
 * { 'amount.currency': 'GBP', $or: [{ 'amount.minorUnits': { gte: 100 } }, { memo: { prefix: 'rent' } }] }
 */
export type Where<Data = unknown> = unknown extends Data
  ? { readonly [path: string]: unknown }
  : Combinations<Data> & {
      readonly [Path in FieldPath<Data>]?: Comparable<FieldValue<Data, Path>> | FieldTests<FieldValue<Data, Path>>;
    };

/** Picks the states of which all of this holds. It is plain JSON. */
export interface VaultFilter<Data = unknown> {
  /** Default: `unconsumed`. */
  readonly status?: 'unconsumed' | 'consumed' | 'all';
  readonly where?: Where<Data>;
  /** A party stands for its confidential keys too, as far as this node knows them. */
  readonly participant?: AnyParty | PublicKey;
  /** As `participant`, for a type that declares an owner. */
  readonly owner?: AnyParty | PublicKey;
  /** The id of an account for which the key of a participant or of the owner is held. */
  readonly account?: string;
  readonly linearId?: string;
  readonly externalId?: string;
  readonly notary?: Party | PublicKey;
  /** True for only our states, false for only those that the node observes. */
  readonly ours?: boolean;
  /** Whether a flow has it locked. */
  readonly locked?: boolean;
  readonly refs?: readonly StateRef[];
  /** When it entered the vault, by this node's clock. */
  readonly recordedAt?: TimeWindow;
  readonly consumedAt?: TimeWindow;
}
