import type { AnyActorRef } from 'xstate';
import { toPartitureError, type PartitureError } from '../../base/errors.js';
import type { KeyCertificate } from '../../ledger/keys/key-certificate.js';
import type { Signature } from '../../ledger/keys/keys.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { hostOf, type FlowHost, type InFlight } from '../host.js';
import type { Session } from '../session.js';
import { protocol, type Machine } from '../steps/compile.js';
import { checkSessions, collectSignatures, noSessionFor } from './collect-signatures.js';
import { partiesOf, unreached, type Parties } from './counterparties.js';
import { awaitAnswers, grantFor, NOTHING, waitingOn, type Waiting } from './exchange.js';
import { expected, tell, type Answer } from './messages.js';
import { notarise } from './notarise.js';

export interface Finality {
  /** With every signature but the notary's. */
  readonly tx: SignedTransaction;
  /** One to each other participant. A session to anyone else makes it an observer, unless it was asked only to sign. */
  readonly sessions: readonly Session[];
  /** @internal Certificates of this node's confidential keys, for peers that hear of the transaction only now. */
  readonly identities?: readonly KeyCertificate[];
}

interface Audience {
  readonly participants: readonly Session[];
  readonly observers: readonly Session[];
}

function hasAgreed(host: FlowHost, session: Session, tx: SignedTransaction): boolean {
  return host.sessions.agreement(session)?.tx.id === tx.id;
}

function audienceOf(host: FlowHost, { tx, sessions }: Finality, parties: Parties): Audience {
  checkSessions(host, sessions);
  const takesPart = ({ peer }: Session): boolean => parties.others.get(peer.key)?.participant === true;
  // A member of a composite key that refused is left out. One that agreed and then failed is still owed the outcome.
  const gone = (session: Session): boolean =>
    !hasAgreed(host, session, tx) && host.sessions.failure(session) !== undefined;
  const onlySigns = (session: Session): boolean =>
    hasAgreed(host, session, tx) && host.sessions.agreement(session)?.role === 'signer';
  const participants = sessions.filter((session) => takesPart(session) && !gone(session));
  const leftOut = unreached(parties, new Set(participants.map(({ peer }) => peer.key)));
  if (leftOut) {
    const failed = sessions.find((session) => takesPart(session) && gone(session));
    throw (failed && host.sessions.failure(failed)) ?? noSessionFor(parties, leftOut, 'takes part in the transaction');
  }
  const refusedToSign = (session: Session): boolean => gone(session) && parties.others.has(session.peer.key);
  return {
    participants,
    observers: sessions.filter((each) => !takesPart(each) && !onlySigns(each) && !refusedToSign(each)),
  };
}

function inFlight({ tx, receipts }: Underway, participants: readonly Session[]): InFlight {
  return { tx, visibility: 'ours', receipts, recipients: participants.map(({ peer }) => peer) };
}

/** The receipts are kept apart from the sessions, which forget them when they fail: just when they are needed. */
type Underway = { readonly tx: SignedTransaction; readonly receipts: readonly Signature[] };

/** The point of no return: a participant that holds the fully signed transaction will see it notarised. */
function prepare(
  self: AnyActorRef,
  tx: SignedTransaction,
  participants: readonly Session[],
): { waiting: Waiting; receipts: Signature[] } {
  const host = hostOf(self);
  for (const session of participants) host.sessions.requireOpen(session);
  const receipts = participants.flatMap((session): Signature | [] => host.sessions.agreement(session)?.receipt ?? []);
  host.ledger.keepInFlight(inFlight({ tx, receipts }, participants));
  host.ledger.countChange(self, 1);
  const asked = tx.tx.needsNotary ? participants : [];
  for (const session of asked)
    tell(host, session, { type: 'prepare', txId: tx.id, signatures: [...tx.signatures], receipts });
  return { waiting: waitingOn(asked, NOTHING), receipts };
}

function announce(host: FlowHost, { tx, identities = [] }: Finality, { participants, observers }: Audience): Waiting {
  const { id: txId, signatures, notarySignature } = tx;
  return [...participants, ...observers].map((session) => {
    if (hasAgreed(host, session, tx)) {
      tell(host, session, { type: 'final', txId, signatures: [...signatures], notarySignature });
      return { session, grant: NOTHING, overdue: 'stored' };
    }
    tell(host, session, {
      type: 'propose',
      tx: tx.encoded,
      role: 'observer',
      sign: [],
      identities: [...identities],
      final: true,
    });
    return { session, grant: grantFor(tx.tx) };
  });
}

function failureOf(host: FlowHost, answer: Answer, type: 'stored' | 'recorded'): PartitureError | undefined {
  try {
    expected(answer, type);
    return undefined;
  } catch (thrown) {
    const error = toPartitureError(thrown);
    host.sessions.close(answer.session, error);
    return error;
  }
}

type Failure = { readonly session: Session; readonly error: PartitureError };

/** Has the node itself deliver the transaction to the participants among these, and to no others. */
function leaveToNode(
  host: FlowHost,
  underway: Underway,
  { participants }: Audience,
  owing: readonly { session: Session }[],
): void {
  const owed = participants.filter(({ id }) => owing.some(({ session }) => session.id === id));
  if (owed.length === 0) return host.ledger.release(underway.tx.id);
  host.ledger.keepInFlight(inFlight(underway, owed));
  host.ledger.handOver(underway.tx.id);
}

/** The node delivers to a participant whose responder failed. An observer's failure is the flow's. */
function conclude(
  host: FlowHost,
  underway: Underway & { readonly isLeftToNode?: boolean },
  audience: Audience,
  failures: readonly Failure[],
): void {
  const { participants, observers } = audience;
  if (!underway.isLeftToNode) leaveToNode(host, underway, audience, failures);
  for (const session of [...participants, ...observers]) host.sessions.setAgreement(session, undefined);
  const unseen = failures.find(({ session }) => observers.some(({ id }) => id === session.id));
  if (unseen) throw unseen.error;
}

/**
 * Makes a fully signed transaction final, in two phases: every participant stores it as in flight, the notary signs it,
 * and then all record it. It ends once they have.
 */
export const finalize: Machine<Finality, SignedTransaction> = protocol<Finality>('finalize', {
  carries: ({ tx }) => tx?.id,
})((steps) =>
  steps
    .let(
      (): {
        waiting: Waiting;
        failures: readonly Failure[];
        receipts: readonly Signature[];
        isLeftToNode?: boolean;
      } => ({
        waiting: [],
        failures: [],
        receipts: [],
      }),
    )
    .step(
      'audience',
      (args): MaybePromise<Audience> => {
        const host = hostOf(args.self);
        args.tx.requireSignatures(host.network);
        const parties = andThen(host.ledger.verify(args.tx.tx), (resolved) => partiesOf(host, resolved));
        return andThen(parties, (known) => audienceOf(host, args, known));
      },
      { description: 'Check the transaction and its sessions' },
    )
    .invoke(
      'OFFER',
      collectSignatures,
      ({ tx, audience, identities }) => ({ tx, sessions: audience.participants, identities }),
      {
        description: 'Offer it to participants that have not seen it',
        when: ({ self, tx, audience }) =>
          audience.participants.some((session) => !hasAgreed(hostOf(self), session, tx)),
        update: (_, { self, tx, audience }) => ({
          audience: {
            ...audience,
            participants: audience.participants.filter((each) => hasAgreed(hostOf(self), each, tx)),
          },
        }),
      },
    )
    .update('PREPARE', ({ self, tx, audience }) => prepare(self, tx, audience.participants), {
      description: 'Store it as in flight',
    })
    .use((list) =>
      awaitAnswers(
        list,
        'AWAIT_STORED',
        (answer, { self }) => {
          if (answer.error?.code !== 'LEFT_OUT') failureOf(hostOf(self), answer, 'stored');
        },
        // One that has stored it asks the notary after this long. To wait on would only leave our own vault behind.
        ({ self, waiting, audience }) =>
          waiting.length < audience.participants.length ? hostOf(self).settleAfterMs : undefined,
      ),
    )
    .invoke('NOTARISE', notarise, ({ tx }) => ({ tx }), {
      when: ({ tx }) => tx.tx.needsNotary,
      update({ tx, refusal }, { self }) {
        if (!refusal) return { tx };
        hostOf(self).ledger.release(tx.id);
        hostOf(self).ledger.countChange(self, -1);
        throw refusal;
      },
    })
    .update('RECORD', (args) => {
      const host = hostOf(args.self);
      return andThen(host.ledger.record(args.tx, 'ours'), () => ({ waiting: announce(host, args, args.audience) }));
    })
    .use((list) =>
      awaitAnswers(
        list,
        'AWAIT_RECORDED',
        (answer, { self, failures }) => {
          const error = failureOf(hostOf(self), answer, 'recorded');
          return error && { failures: [...failures, { session: answer.session, error }] };
        },
        // A responder can live on and no longer listen, or be held. Its node then takes the transaction from ours.
        ({ self, isLeftToNode }) => (isLeftToNode ? undefined : 2 * hostOf(self).settleAfterMs),
        (args) => {
          leaveToNode(hostOf(args.self), args, args.audience, [...args.failures, ...args.waiting]);
          return { isLeftToNode: true };
        },
      ),
    )
    .update('CONCLUDE', (args) => conclude(hostOf(args.self), args, args.audience, args.failures), {
      hidden: true,
    })
    .output(({ tx }) => tx),
);
