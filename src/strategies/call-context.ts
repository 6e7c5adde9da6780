import { TransactionBuilder } from '../ledger/transactions/builder.js';
import { PartitureError } from '../base/errors.js';
import { deepFreeze, frozenCopy } from '../base/json.js';
import { requireKnownKeys } from '../base/known-keys.js';
import { merged } from '../base/merged.js';
import type { AnyParty, Party } from '../ledger/keys/party.js';
import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import { checkAwaitDelivery } from '../machines/protocols/audience.js';
import type { Services } from '../machines/services.js';
import type { Session } from '../machines/session.js';

/** One transaction of a call, from its builder to its final form. Immutable. */
export interface CallEntry<Meta = unknown> {
  readonly builder: TransactionBuilder;
  readonly participants: readonly AnyParty[];
  readonly observers: readonly Party[];
  readonly sessions: readonly Session[];
  readonly awaitDelivery?: boolean;
  /** Signed by this node. */
  readonly initial?: SignedTransaction;
  /** Signed by all but the notary. */
  readonly counterSigned?: SignedTransaction;
  readonly finalized?: SignedTransaction;
  /** Other transactions that a custom strategy keeps, by name. */
  readonly transactions: Readonly<Record<string, SignedTransaction>>;
  readonly meta: Meta;
  /** Why it failed. If `finalized` is present too, the failure came after the ledger had changed. */
  readonly error?: PartitureError;
}

/** What a flow sets out to do, and how far it has come. Immutable. */
export interface CallContext<EntryMeta = unknown, Meta = unknown> {
  readonly entries: readonly CallEntry<EntryMeta>[];
  readonly meta: Meta;
}

/** A builder, or a builder with more to say. */
export type EntryInput<Meta = undefined> =
  | TransactionBuilder
  | {
      readonly builder: TransactionBuilder;
      /** Parties, or their names, that get the final transaction without taking part in it. */
      readonly observers?: readonly (Party | string)[];
      /** Sessions that are open already, to be used in place of new ones. */
      readonly sessions?: readonly Session[];
      /**
       * With `false`, the entry is done once this node has recorded its transaction, which the node then delivers.
       * Default: as the flow's definition says, or else `true`.
       */
      readonly awaitDelivery?: boolean;
      readonly transactions?: Readonly<Record<string, SignedTransaction>>;
      /** Any JSON. It stays on this node. */
      readonly meta?: Meta;
    };

export interface CallInput<EntryMeta = undefined, Meta = undefined> {
  readonly entries: readonly EntryInput<EntryMeta>[];
  readonly meta?: Meta;
}

/** `postProcessInput` may give back the entries that it got, which have their participants. */
const ENTRY_KEYS = ['builder', 'observers', 'sessions', 'awaitDelivery', 'transactions', 'meta', 'participants'];

function copyOf<T>(meta: T, name: string): T {
  return meta === undefined ? meta : frozenCopy(meta, name);
}

function createEntry<Meta>(input: EntryInput<Meta>, index: number, services: Services): CallEntry<Meta> {
  const given = input instanceof TransactionBuilder ? { builder: input } : input;
  if (!(given?.builder instanceof TransactionBuilder)) {
    const message = `Entry ${index + 1} must be a builder from services.transaction(), or an object with one under "builder".`;
    throw new PartitureError('ENTRY_INVALID', message);
  }
  requireKnownKeys(`Entry ${index + 1}`, given, ENTRY_KEYS);
  const { builder, observers = [], sessions = [], awaitDelivery, transactions = {}, meta } = given;
  checkAwaitDelivery(`Entry ${index + 1}`, awaitDelivery, 'ENTRY_INVALID');
  return Object.freeze({
    builder: builder.sealed(),
    participants: deepFreeze(builder.participants),
    observers: Object.freeze(observers.map((each) => services.party(typeof each === 'string' ? each : each.name))),
    sessions: Object.freeze([...sessions]),
    ...(awaitDelivery !== undefined && { awaitDelivery }),
    transactions: Object.freeze({ ...transactions }),
    meta: copyOf(meta, `the meta of entry ${index + 1}`) as Meta,
  });
}

/** Makes a call context from builders, for a flow of your own steps that invokes a tx strategy. */
export function createCall<EntryMeta = undefined, Meta = undefined>(
  input: CallInput<EntryMeta, Meta>,
  services: Services,
): CallContext<EntryMeta, Meta> {
  if (!Array.isArray(input?.entries)) {
    throw new PartitureError('ENTRY_INVALID', 'A call needs a list of entries: return { entries: [builder] }.');
  }
  requireKnownKeys('The call', input, ['entries', 'meta']);
  const given: readonly EntryInput<EntryMeta>[] = input.entries;
  const entries = Object.freeze(given.map((entry, index) => createEntry(entry, index, services)));
  return Object.freeze({ entries, meta: copyOf(input.meta, 'the meta of the call') as Meta });
}

/** The entry with some of its fields changed. */
export function withEntry<Meta>(entry: CallEntry<Meta>, changes: Partial<CallEntry<Meta>>): { entry: CallEntry<Meta> } {
  return { entry: Object.freeze(merged(entry, changes) as CallEntry<Meta>) };
}
