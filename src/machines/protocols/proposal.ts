import { assign, setup, type AnyActorRef } from 'xstate';
import { defined } from '../../base/assert.js';
import { leafKeys } from '../../ledger/keys/composite-key.js';
import { FlowError } from '../../base/errors.js';
import type { PublicKey, Signature } from '../../ledger/keys/keys.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { merged } from '../../base/merged.js';
import type { Party } from '../../ledger/keys/party.js';
import { replacementOf } from '../../ledger/transactions/replacement.js';
import type { ResolvedTransaction } from '../../ledger/transactions/resolved-transaction.js';
import { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { beginWait, listenTo, type PeerFailed, type Waits } from '../charts/listening.js';
import { defineTasks, endings, fail, hidden, type TaskEvent } from '../charts/tasks.js';
import { runHooks } from '../flow-meta.js';
import { hostOf, type FlowHost, type Role, type Visibility } from '../host.js';
import type { Session } from '../session.js';
import { asMachine, type Machine } from '../machine.js';
import { protocol } from '../steps/compile.js';
import { checkParticipantNames, everyKeyOf, learnKeys, ourKeyPairs, partiesOf } from './counterparties.js';
import { grantFor } from './exchange.js';
import { termsAround, voucherFor } from './healing/sharing.js';
import { expected, fromPeer, protocolViolation, tell, type Answer, type MessageOf } from './messages.js';
import { validReceipts, withoutPadding } from './relayed.js';
import { resolveBackChain, verifyIfResolved, verifyReceived } from './resolve.js';
import { checkVersionsAreCurrent } from '../../ledger/transactions/versions.js';

/** A transaction that a peer has put to this node. Its back-chain is recorded, and its contracts accept it. */
export interface Proposal {
  readonly session: Session;
  readonly peer: Party;
  readonly role: Role;
  /** With the states that it consumes and reads. */
  readonly tx: ResolvedTransaction;
  /** With the signatures that it has so far. */
  readonly signed: SignedTransaction;
  /** The keys of this node that are asked to sign. */
  readonly keys: readonly PublicKey[];
  /** True when it is final already, as an observer gets it: it can still be refused, but not undone. */
  readonly final: boolean;
  /** @internal This node's own receipt for it, if the peer has one. */
  readonly receipts: readonly Signature[];
  /** @internal What the peer sealed for this node to keep. */
  readonly voucher?: string;
}

/** A proposal before it is verified. */
export type Offer = Omit<Proposal, 'tx'> & Pick<MessageOf<'propose'>, 'identities'>;

export function readOffer(host: FlowHost, answer: Answer): Offer {
  const { session } = answer;
  const { tx, role, sign: keys, identities, final = false, receipts = [], voucher } = expected(answer, 'propose');
  const signed = fromPeer(session, () => withoutPadding(SignedTransaction.parse(tx, host.network.id, host.limits)));
  if (final) fromPeer(session, () => signed.requireFinal());
  const named = new Set(leafKeys(signed.tx.requiredSigners));
  if (keys.some((key) => !named.delete(key))) throw protocolViolation(session, 'asked for a key that no command names');
  if (final && (keys.length > 0 || role === 'signer')) throw protocolViolation(session, 'asked to sign what is final');
  const own = validReceipts(signed, receipts, [host.services.me.key]);
  return { session, peer: session.peer, role, signed, keys, final, receipts: own, identities, voucher };
}

function checkOffer(host: FlowHost, { identities, ...offer }: Offer, tx: ResolvedTransaction): MaybePromise<Proposal> {
  const { session } = offer;
  if (!offer.final) {
    fromPeer(session, () => checkParticipantNames(host, tx));
    checkVersionsAreCurrent(tx.tx, host);
  }
  if (identities.length > 0) {
    const named = new Set(leafKeys(everyKeyOf(host, tx)));
    if (identities.some(({ key }) => !named.has(key)))
      throw protocolViolation(session, 'sent the certificate of a key that is not in the transaction');
  }
  const registered = learnKeys(host, session, identities);
  return andThen(
    andThen(registered, () => partiesOf(host, tx)),
    ({ owners, weParticipate }) => {
      if (offer.keys.some((key) => !owners.get(key)?.keys))
        throw protocolViolation(session, 'asked for a key of another party');
      // As a mere signer, this node would never hear that its own states were consumed.
      if (weParticipate && offer.role === 'signer')
        throw protocolViolation(session, 'left a participant out of finality');
      const role: Role = weParticipate ? 'participant' : offer.role === 'signer' ? 'signer' : 'observer';
      return Object.freeze(merged(offer, { role, tx }));
    },
  );
}

interface Context extends Waits {
  readonly session: Session;
  readonly offer?: Offer;
  /** Present if this node could verify the transaction from what it held. */
  readonly resolved?: ResolvedTransaction;
  readonly proposal?: Proposal;
}

function offerOf({ offer }: Context): Offer {
  return defined(offer, 'the offer that came');
}

const tasks = defineTasks<Context>()({
  // Resolving records the back-chain, so a flow that can refuse an offer unread does so first.
  screen(context, host, self) {
    const offer = offerOf(context);
    const resolved = andThen(runHooks(self, 'screen', { ...offer, host }), () =>
      verifyIfResolved(host, offer.session, offer.signed.tx),
    );
    return andThen(resolved, (tx) => ({ resolved: tx }));
  },
  VERIFY(context, host) {
    const offer = offerOf(context);
    const resolved = context.resolved ?? verifyReceived(offer.session, () => host.ledger.verify(offer.signed.tx));
    return andThen(
      andThen(resolved, (tx) => checkOffer(host, offer, tx)),
      (proposal) => ({ proposal }),
    );
  },
});

/** A machine that waits for a transaction, which `read` takes from its message, and resolves and verifies it. */
export function receiving<Input extends { session: Session }>(
  id: string,
  read: (host: FlowHost, answer: Answer, input: Input) => Offer,
): Machine<Input, Proposal> {
  const listener = listenTo<Context>({
    sessions: ({ session }) => [session],
    verify: (message, session, context, host) => ({
      type: 'propose',
      offer: read(host, { session, message }, context as Input),
    }),
  });
  const chart = setup({
    types: {
      input: {} as Context,
      context: {} as Context,
      events: {} as { type: 'propose'; offer: Offer } | PeerFailed | TaskEvent,
    },
    actors: { ...tasks.actors, RESOLVE_BACK_CHAIN: resolveBackChain },
    actions: { ...tasks.actions, beginWait },
    guards: { hasBackChain: ({ context }) => context.resolved !== undefined },
  }).createMachine({
    id,
    meta: { builtIn: true, version: 2, onStart: listener },
    context: ({ input }) => ({ ...input }),
    on: tasks.on,
    initial: 'AWAIT_PROPOSAL',
    states: {
      AWAIT_PROPOSAL: {
        entry: 'beginWait',
        tags: 'listening',
        on: {
          propose: { target: 'screening', actions: assign(({ event }) => ({ offer: event.offer })) },
          peerFailed: fail('AWAIT_PROPOSAL'),
        },
      },
      screening: {
        meta: hidden,
        entry: 'screen',
        on: { done: [{ guard: 'hasBackChain', target: 'VERIFY' }, 'RESOLVE_BACK_CHAIN'], failed: fail('') },
      },
      RESOLVE_BACK_CHAIN: {
        invoke: {
          id: 'RESOLVE_BACK_CHAIN',
          src: 'RESOLVE_BACK_CHAIN',
          input: ({ context }) => ({ session: context.session, wanted: grantFor(offerOf(context).signed.tx) }),
          onDone: 'VERIFY',
          onError: fail('RESOLVE_BACK_CHAIN'),
        },
      },
      VERIFY: { entry: 'VERIFY', on: { done: 'done', failed: fail('VERIFY') } },
      ...endings,
    },
    output: ({ context }) => context.proposal,
  });
  return asMachine(chart);
}

/** Waits for a peer's proposal, fetches what this node lacks of its back-chain, and verifies it. Signs nothing. */
export const receiveProposal: Machine<{ session: Session }, Proposal> = receiving('receiveProposal', (host, answer) => {
  const offer = readOffer(host, answer);
  host.deadlines.follow(offer.signed.tx, offer.final ? 'final' : 'open');
  return offer;
});

/** Leaves a proposal on its session to be received again. Its back-chain and its certificates are known by then. */
export function putBack(host: FlowHost, proposal: Proposal): void {
  const { session, signed, role, keys, final, receipts, voucher } = proposal;
  const offer = { tx: signed.encoded, role, sign: [...keys], identities: [], final, receipts: [...receipts], voucher };
  host.sessions.putBack(session, { type: 'propose', ...offer } satisfies MessageOf<'propose'>);
}

/** Which outputs a party in this role puts in its vault, unless its responder chooses otherwise. */
export function usualVisibility(role: Role | undefined): Visibility {
  return role === 'observer' ? 'all' : 'ours';
}

/** Signs with the keys that were asked for, tells the peer, and binds the session's finality to the transaction. */
export function agree(
  self: AnyActorRef,
  { session, role, signed, keys, final, voucher: theirs }: Proposal,
): MaybePromise<SignedTransaction> {
  const host = hostOf(self);
  if (final) {
    host.sessions.setAgreement(session, { tx: signed, role, final, voucher: theirs });
    return signed;
  }
  host.sessions.requireOpen(session);
  host.deadlines.requireTime(signed.tx);
  const terms = termsAround(self, usualVisibility(role));
  const sealed = role === 'signer' ? undefined : voucherFor(host, signed.tx, session.peer, terms);
  return andThen(sealed, (voucher) =>
    andThen(ourKeyPairs(host, keys), (pairs) => {
      const tx = signed.signedWith(pairs);
      const signatures = keys.flatMap((key) => tx.signatures.find((each) => each.key === key) ?? []);
      const receipt = keys.length === 0 ? host.keys.legal.sign(tx.statement('acceptance')) : undefined;
      host.sessions.setAgreement(session, { tx, role, voucher: theirs });
      host.deadlines.follow(tx.tx, role === 'signer' ? 'over' : 'accepted');
      tell(host, session, { type: 'accept', signatures, receipt, voucher });
      return tx;
    }),
  );
}

/** Runs the `checks` of every enclosing responder. */
export function checkProposal(self: AnyActorRef, proposal: Proposal): MaybePromise<void> {
  // No contract has a say in a notary change or an upgrade, so a responder that trusts contracts must not agree to one.
  if (!proposal.final && replacementOf(proposal.tx.tx)) {
    const message = 'This responder takes no notary change or contract upgrade. Start changeNotary or upgradeStates.';
    throw new FlowError(message, { code: 'REPLACEMENT_REFUSED' });
  }
  return runHooks(self, 'check', proposal);
}

/**
 * Runs the `checks` and the `beforeSigning` hook of every enclosing responder, then signs with the keys that were asked
 * for and tells the peer. Finality on this session is bound to that transaction from then on.
 */
export const acceptProposal: Machine<{ proposal: Proposal }, SignedTransaction> = protocol<{ proposal: Proposal }>(
  'acceptProposal',
)((steps) =>
  steps
    .update('CHECK', ({ self, proposal }) => checkProposal(self, proposal))
    .step('SIGN', ({ self, proposal }) => {
      if (!proposal.final) hostOf(self).sessions.requireOpen(proposal.session);
      const hook = proposal.keys.length > 0 ? runHooks(self, 'beforeSigning', proposal) : undefined;
      return andThen(hook, () => agree(self, proposal));
    }),
);
