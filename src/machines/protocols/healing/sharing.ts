// What the protocols note as they go, so that two parties can later compare and restore what they both hold.
//
// - Each side gives the other a voucher: the sender of a transaction in `propose`, and the receiver in `accept`. The
//   receiver gives one in `recorded` if it sent no `accept`, or if it records on other terms than it accepted on.
// - Each side calls `share` in the turn in which it records. It names the peers that have accepted the transaction or
//   have sent it, but no mere signer. For a peer that is only given it once it is final, it calls `share` when that peer
//   says `recorded`.

import type { AnyActorRef } from 'xstate';
import { andThen, type MaybePromise } from '../../../base/maybe-promise.js';
import { sha256 } from '../../../base/platform.js';
import { leafKeys } from '../../../ledger/keys/composite-key.js';
import type { PublicKey, Signature } from '../../../ledger/keys/keys.js';
import type { Party } from '../../../ledger/keys/party.js';
import { factsOf } from '../../../ledger/states/state-facts.js';
import type { ResolvedTransaction } from '../../../ledger/transactions/resolved-transaction.js';
import type { SignedTransaction } from '../../../ledger/transactions/signed-transaction.js';
import type { Transaction } from '../../../ledger/transactions/transaction.js';
import { flowsWithHook } from '../../flow-meta.js';
import type { FlowHost, KeyRow, Visibility } from '../../host.js';
import type { Protocol } from '../../session.js';

/** How this node holds a transaction, and what the peer that it shares it with may be given. */
export interface Terms {
  readonly visibility: Visibility;
  /** The flows whose `mayServe` must allow each ancestor. */
  readonly guards?: readonly string[];
  /** The peer has shown the transaction, but no right to it, and so is never given it. */
  readonly isWithheld?: true;
  /** Present if this node finalized it, and its states declare parties to deliver it to: the flow that their responders answer. */
  readonly owedBy?: Protocol;
}

/** A peer that holds a transaction, with what it gave when it accepted or sent it. */
export interface Holder {
  readonly peer: Party;
  readonly voucher?: string;
  readonly receipt?: Signature;
}

/** What a voucher tells the node that sealed it. */
export interface Voucher {
  readonly terms: Terms;
  /** See `KeyHost.position`. */
  readonly position: number;
  readonly keys: readonly KeyRow[];
}

const USUAL: Terms = Object.freeze({ visibility: 'ours' });
/** Any further keys of this node are found again by deriving them. */
const MOST_KEYS = 64;
/** A voucher has this much room for each confidential key, so its length does not tell which of them this node knows. */
const KEY_CHARACTERS = 680;
const POSITION_DIGITS = 16;

/** The terms on which the flow around an actor shares what it records. */
export function termsAround(self: AnyActorRef, visibility: Visibility): Terms {
  const guards = flowsWithHook(self, 'mayServe');
  return guards.length > 0 ? { visibility, guards } : { visibility };
}

export function termsText(terms: Terms): string | undefined {
  return terms.visibility === 'ours' && !terms.guards && !terms.isWithheld && !terms.owedBy
    ? undefined
    : JSON.stringify(terms);
}

export function termsFrom(text: string | undefined): Terms {
  return text === undefined ? USUAL : (JSON.parse(text) as Terms);
}

function subjectOf(txId: string, { key }: Party): string {
  return sha256(`${txId} ${key}`).slice(0, 32);
}

function confidentialKeysOf({ contracts, network }: FlowHost, tx: Transaction): PublicKey[] {
  const holders = tx.outputs.flatMap((state) => {
    const { participants, owner } = factsOf(contracts.typeOf(state), state);
    return owner === undefined ? participants : [owner, ...participants];
  });
  return leafKeys([...holders, ...tx.requiredSigners]).filter((key) => !network.memberByKey(key));
}

/**
 * A sealed note for a peer to keep. When it comes back, it proves to this node that it accepted the transaction and
 * shared it with that peer, and brings back what it knew of the transaction's confidential keys.
 */
export function voucherFor(host: FlowHost, tx: Transaction, peer: Party, terms: Terms): MaybePromise<string> {
  const keys = confidentialKeysOf(host, tx);
  return andThen(host.keys.owners(keys), (owners) => {
    const rows = [...owners.values()].flatMap(({ certificate, label }) => (certificate ? { certificate, label } : []));
    const position = String(host.keys.position()).padEnd(POSITION_DIGITS);
    const known = JSON.stringify(rows.slice(0, MOST_KEYS)).padEnd(Math.min(keys.length, MOST_KEYS) * KEY_CHARACTERS);
    return host.healing.seal(`[1,"${subjectOf(tx.id, peer)}",${termsText(terms) ?? null},${position},${known}]`);
  });
}

/** Gives nothing unless this node sealed the voucher for that very transaction and peer. */
export function readVoucher(host: FlowHost, sealed: string, txId: string, peer: Party): Voucher | undefined {
  const text = host.healing.unseal(sealed);
  if (text === undefined) return undefined;
  const [, subject, terms, position, keys] = JSON.parse(text) as [1, string, Terms | null, number, KeyRow[]];
  return subject === subjectOf(txId, peer) ? { terms: terms ?? USUAL, position, keys } : undefined;
}

/** The members that take part in a transaction under their own names, and that had to accept it. */
export function namedParticipants({ contracts, network }: FlowHost, tx: ResolvedTransaction): Set<PublicKey> {
  const keys = [...tx.inputs, ...tx.outputs].flatMap((state) => {
    const { participants, onlyTold = [] } = factsOf(contracts.typeOf(state), state);
    return participants.filter((key) => !onlyTold.includes(key));
  });
  return new Set(keys.filter((key): key is PublicKey => typeof key === 'string' && !!network.memberByKey(key)));
}

/**
 * Notes that a transaction that this node records is shared with some peers. Participants that can read each other's
 * names in it share it too, though they may have had no session.
 *
 * @param receipts any that were relayed with it, verified
 */
export function share(
  host: FlowHost,
  { tx }: SignedTransaction,
  terms: Terms,
  holders: readonly Holder[],
  receipts: readonly Signature[] = [],
): MaybePromise<void> {
  const common = { txId: tx.id, terms: termsText(terms) };
  const receiptOf = (peer: PublicKey): string | undefined => receipts.find(({ key }) => key === peer)?.signature;
  for (const { peer, voucher, receipt } of holders)
    host.healing.share({ peer: peer.key, voucher, receipt: receipt?.signature ?? receiptOf(peer.key), ...common });
  return andThen(host.ledger.verify(tx), (resolved) => {
    const named = namedParticipants(host, resolved);
    if (!named.delete(host.services.me.key)) return;
    for (const { peer } of holders) named.delete(peer.key);
    for (const peer of named) host.healing.share({ peer, receipt: receiptOf(peer), ...common });
  });
}
