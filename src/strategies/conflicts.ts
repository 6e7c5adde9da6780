import { amendError } from '../base/errors.js';
import { canonicalJson } from '../base/json.js';
import type { StateAndRef } from '../ledger/states/state.js';
import { defineEffect, type Effect } from '../machines/effects/effect.js';
import type { Services } from '../machines/services.js';
import type { CallContext, CallEntry } from './call-context.js';

// What a declared flow needs to build its entries again after the notary has found that one used a consumed state.

const LEAST_PAUSE_LIMIT_MS = 200;
const LONGEST_PAUSE_MS = 30_000;

type Spent = Pick<StateAndRef, 'ref' | 'type'>;

/** An entry that runs again is one of a shorter list, so it carries its index in the whole call. */
export type Repeated = CallEntry & { readonly indexInCall?: number };

/**
 * Only the notary's own refusal proves that a transaction will never be final. A peer can send the same code, and then
 * use the signature that it holds.
 */
function isConflict({ error, finalized, counterSigned, initial }: CallEntry): boolean {
  if (error?.code !== 'NOTARY_CONFLICT' || error.ledgerChanged || finalized) return false;
  return error.peer !== undefined && error.peer === (counterSigned ?? initial)?.tx.notary.name;
}

/** Whether an entry has lost a conflict, or was never tried because an earlier one had. */
function isOpen(entry: CallEntry): boolean {
  return isConflict(entry) || !(entry.error ?? entry.finalized ?? entry.initial);
}

/** Whether a conflict is all that keeps a call from going on. */
export function isWorthRebuilding({ entries }: CallContext, continueOnFailure: boolean | undefined): boolean {
  return entries.some(isConflict) && (continueOnFailure || entries.every((each) => !each.error || isConflict(each)));
}

/** The inputs and references that the notary has named as consumed. */
export function spentStates({ entries }: CallContext): Spent[] {
  return entries.filter(isConflict).flatMap(({ builder, error }) => {
    const { spent } = Object(error?.details) as { spent?: unknown };
    const named = new Set((Array.isArray(spent) ? spent : []).map((each) => (Object(each) as Partial<Spent>).ref));
    const { inputs, references } = builder.toJSON();
    return [...inputs, ...references].flatMap(({ ref, type }) => (named.has(ref) ? { ref, type } : []));
  });
}

/** Waits until the vault no longer shows any of these states as unconsumed, but for `settleAfterMs` at most. */
export const vaultCatchUp: Effect<readonly Spent[], void> = defineEffect<readonly Spent[], void>({
  timeoutMs: (_, host) => host.settleAfterMs,
  start({ input: spent, host, settle, onStop }) {
    const look = async (): Promise<void> => {
      const states = await Promise.all(spent.map(({ type, ref }) => host.services.vault.get(type, ref)));
      if (states.every((state) => !state || state.consumedBy !== undefined)) settle(() => undefined);
    };
    const lookSoon = (): void => void look().catch((thrown: Error) => settle(() => Promise.reject(thrown)));
    onStop(host.ledger.watch(lookSoon));
    lookSoon();
  },
});

/**
 * A random share of a limit that doubles, since flows that lost together would otherwise meet again, and all but one
 * lose again. The more of them there are, the longer an attempt takes, so the limit starts from that time.
 */
export function pauseMs(rebuilds: number, attemptMs: number, services: Services): number {
  // The end of an id is random, and from the node's own source, so a simulation can replay it.
  const share = parseInt(services.newId().slice(-4), 16) / 0x10000;
  return Math.ceil(share * Math.min(Math.max(2 * attemptMs, LEAST_PAUSE_LIMIT_MS) * 2 ** rebuilds, LONGEST_PAUSE_MS));
}

/** Frees the inputs of the entries that will be built again, so that a new selection of coins can take them. */
export function unlockOpen({ entries }: CallContext, { vault }: Services): Promise<void> {
  return vault.unlock(...entries.filter(isOpen).flatMap(({ builder }) => builder.toJSON().inputs));
}

/**
 * The entries of a call that was built again which are still to run. Entries are matched by their places, so it gives
 * nothing if the new list is seen to differ: a final entry in another place would be repeated.
 */
export function openPart(earlier: CallContext, rebuilt: CallContext): CallContext | undefined {
  const metaOf = (entry: CallEntry | undefined): string => canonicalJson([entry?.meta ?? null]);
  if (earlier.entries.every(isOpen)) return rebuilt;
  const isAligned =
    earlier.entries.length === rebuilt.entries.length &&
    earlier.entries.every((entry, index) => isOpen(entry) || metaOf(entry) === metaOf(rebuilt.entries[index]));
  if (!isAligned) return undefined;
  const entries = rebuilt.entries.flatMap((entry, indexInCall): Repeated | [] =>
    isOpen(earlier.entries[indexInCall] as CallEntry) ? Object.freeze({ ...entry, indexInCall }) : [],
  );
  return Object.freeze({ ...rebuilt, entries: Object.freeze(entries) });
}

/** The whole call, once its open part has run. */
export function joined(earlier: CallContext, part: CallContext): CallContext {
  if (earlier.entries.every(isOpen)) return part;
  const ran = part.entries.map(({ indexInCall: _, ...entry }: Repeated) => Object.freeze(entry));
  const entries = earlier.entries.map((entry) => (isOpen(entry) ? (ran.shift() ?? entry) : entry));
  return Object.freeze({ ...part, entries: Object.freeze(entries) });
}

/** The same call, whose conflicts say why they stand. */
export function unmatched(call: CallContext): CallContext {
  const remedy =
    'It was not tried again, since the entries that were built anew differ from the first in number or in meta. Give each entry that has ended its earlier place.';
  const entries = call.entries.map((entry) =>
    entry.error && isConflict(entry)
      ? Object.freeze({ ...entry, error: amendError(entry.error, { message: `${entry.error.message} ${remedy}` }) })
      : entry,
  );
  return Object.freeze({ ...call, entries: Object.freeze(entries) });
}
