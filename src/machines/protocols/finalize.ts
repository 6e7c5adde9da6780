import { assign, setup } from 'xstate';
import type { PartitureError } from '../../base/errors.js';
import { andThen } from '../../base/maybe-promise.js';
import type { KeyCertificate } from '../../ledger/keys/key-certificate.js';
import type { Signature } from '../../ledger/keys/keys.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { beginWait, listenTo, type Heard, type PeerFailed } from '../charts/listening.js';
import { defineTasks, endings, fail, hidden } from '../charts/tasks.js';
import { hostOf, type FlowHost, type InFlight } from '../host.js';
import { asMachine, type Machine } from '../machine.js';
import type { Session } from '../session.js';
import { checkSessions, collectSignatures, noSessionFor } from './collect-signatures.js';
import { partiesTo, unreached, type Parties } from './counterparties.js';
import { allHaveAnswered, grantFor, noteAnswer, NOTHING, onRequests, SERVE, serving, sessionsOf } from './exchange.js';
import { waitingOn, type Exchange, type ExchangeEvent, type Waiting } from './exchange.js';
import { tell } from './messages.js';
import { isRefused, notarise, refusalOf } from './notarise.js';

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

interface Context extends Finality, Exchange {
  readonly audience: Audience;
  /** Whether a participant has not been asked to accept it yet. */
  readonly isUnseen?: boolean;
  /** Kept apart from the sessions, which forget them when they fail: just when they are needed. */
  readonly receipts: readonly Signature[];
  /** The peers that were told the outcome, and failed before they had recorded it. */
  readonly failures: readonly { readonly session: Session; readonly error: PartitureError }[];
  /** Whether the node has been asked to deliver it to those that have not confirmed it. */
  readonly isLeftToNode?: boolean;
}

function inFlight({ tx, receipts }: Pick<Context, 'tx' | 'receipts'>, participants: readonly Session[]): InFlight {
  return { tx, visibility: 'ours', receipts, recipients: participants.map(({ peer }) => peer) };
}

function announce(host: FlowHost, { tx, identities = [], audience }: Context): Waiting {
  const { id: txId, signatures, notarySignature } = tx;
  return [...audience.participants, ...audience.observers].map((session) => {
    if (hasAgreed(host, session, tx)) {
      tell(host, session, { type: 'final', txId, signatures: [...signatures], notarySignature });
      return { session, grant: NOTHING };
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

/** Has the node itself deliver the transaction to each participant that has failed or not answered, if there is one. */
function leaveToNode(host: FlowHost, context: Context): void {
  const { tx, audience, failures, waiting } = context;
  const owed = audience.participants.filter(({ id }) =>
    [...failures, ...waiting].some(({ session }) => session.id === id),
  );
  if (owed.length === 0) return host.ledger.release(tx.id);
  host.ledger.keepInFlight(inFlight(context, owed));
  host.ledger.handOver(tx.id);
}

/** Nobody else delivers to an observer, so its failure is the flow's. */
function observerFailure({ context }: { readonly context: Context }): PartitureError | undefined {
  return context.failures.find(({ session }) => context.audience.observers.some(({ id }) => id === session.id))?.error;
}

const tasks = defineTasks<Context>()({
  audience(context, host) {
    context.tx.requireSignatures(host.network);
    return andThen(partiesTo(host, context.tx.tx), (parties) => {
      const audience = audienceOf(host, context, parties);
      const isUnseen = audience.participants.some((session) => !hasAgreed(host, session, context.tx));
      return { audience, isUnseen, sessions: [] };
    });
  },
  // The point of no return: a participant that holds the fully signed transaction will see it notarised.
  PREPARE({ tx, audience: { participants } }, host, self) {
    host.deadlines.requireTime(tx.tx);
    for (const session of participants) host.sessions.requireOpen(session);
    const receipts = participants.flatMap((session): Signature | [] => host.sessions.agreement(session)?.receipt ?? []);
    host.ledger.keepInFlight(inFlight({ tx, receipts }, participants));
    host.ledger.countChange(self, 1);
    const asked = tx.tx.needsNotary ? participants : [];
    for (const session of asked)
      tell(host, session, { type: 'prepare', txId: tx.id, signatures: [...tx.signatures], receipts });
    return { waiting: waitingOn(asked, NOTHING), receipts };
  },
  RECORD: (context, host) =>
    andThen(host.ledger.record(context.tx, 'ours'), () => ({ waiting: announce(host, context) })),
  SERVE,
});

const chart = setup({
  types: { input: {} as Finality, context: {} as Context, events: {} as Heard<'stored' | 'recorded'> | ExchangeEvent },
  actors: { ...tasks.actors, OFFER: collectSignatures, NOTARISE: notarise },
  actions: {
    ...tasks.actions,
    beginWait,
    noteAnswer,
    hangUp: ({ event, self }) =>
      hostOf(self).sessions.close((event as PeerFailed).session, (event as PeerFailed).error),
    ignore: () => undefined,
    release({ context, self }) {
      hostOf(self).ledger.release(context.tx.id);
      hostOf(self).ledger.countChange(self, -1);
    },
    leaveToNode: ({ context, self }) => leaveToNode(hostOf(self), context),
    conclude({ context, self }) {
      const host = hostOf(self);
      const { participants, observers } = context.audience;
      if (!context.isLeftToNode) leaveToNode(host, context);
      for (const session of [...participants, ...observers]) host.sessions.setAgreement(session, undefined);
    },
  },
  guards: {
    allHaveAnswered,
    isRefused,
    someHaveNotSeenIt: ({ context }) => context.isUnseen === true,
    needsNotary: ({ context }) => context.tx.tx.needsNotary,
    isLeftToNode: ({ context }) => context.isLeftToNode === true,
    anObserverFailed: (args) => allHaveAnswered(args) && observerFailure(args) !== undefined,
  },
  delays: {
    settleAfter: ({ self }) => hostOf(self).settleAfterMs,
    twiceSettleAfter: ({ self }) => 2 * hostOf(self).settleAfterMs,
  },
}).createMachine({
  id: 'finalize',
  meta: {
    builtIn: true,
    version: 2,
    carries: ({ tx }: Context) => tx?.id,
    onStart: listenTo<Context>({ sessions: sessionsOf }),
  },
  context: ({ input }) => ({
    ...input,
    audience: { participants: [], observers: [] },
    receipts: [],
    failures: [],
    waiting: [],
  }),
  on: tasks.on,
  initial: 'audience',
  states: {
    audience: {
      description: 'Check the transaction and its sessions',
      entry: 'audience',
      on: { done: [{ guard: 'someHaveNotSeenIt', target: 'OFFER' }, 'PREPARE'], failed: fail('audience') },
    },
    OFFER: {
      description: 'Offer it to participants that have not seen it',
      invoke: {
        id: 'OFFER',
        src: 'OFFER',
        input: ({ context: { tx, audience, identities } }) => ({ tx, sessions: audience.participants, identities }),
        onDone: {
          target: 'PREPARE',
          actions: assign(({ context: { audience, tx }, self }) => ({
            audience: {
              ...audience,
              participants: audience.participants.filter((each) => hasAgreed(hostOf(self), each, tx)),
            },
          })),
        },
        onError: fail('OFFER'),
      },
    },
    PREPARE: {
      description: 'Store it as in flight',
      entry: 'PREPARE',
      on: { done: [{ guard: 'needsNotary', target: 'AWAIT_STORED' }, 'RECORD'], failed: fail('PREPARE') },
    },
    AWAIT_STORED: {
      entry: 'beginWait',
      always: { guard: 'allHaveAnswered', target: 'NOTARISE' },
      on: {
        stored: { target: '.someAnswered', actions: 'noteAnswer' },
        peerFailed: { target: '.someAnswered', actions: ['hangUp', 'noteAnswer'] },
      },
      initial: 'noneAnswered',
      states: {
        noneAnswered: { meta: hidden, tags: 'listening' },
        // One that has stored it asks the notary after this long. To wait on would only leave our own vault behind.
        someAnswered: { meta: hidden, tags: 'listening', after: { settleAfter: '#finalize.NOTARISE' } },
      },
    },
    NOTARISE: {
      invoke: {
        id: 'NOTARISE',
        src: 'NOTARISE',
        input: ({ context }) => ({ tx: context.tx }),
        onDone: [
          { guard: 'isRefused', ...fail('NOTARISE', refusalOf, 'release') },
          { target: 'RECORD', actions: assign(({ event }) => ({ tx: event.output.tx })) },
        ],
        onError: fail('NOTARISE'),
      },
    },
    RECORD: { entry: 'RECORD', on: { done: 'AWAIT_RECORDED', failed: fail('RECORD') } },
    AWAIT_RECORDED: {
      entry: 'beginWait',
      always: [
        { guard: 'anObserverFailed', ...fail('', observerFailure, 'conclude') },
        { guard: 'allHaveAnswered', target: 'done', actions: 'conclude' },
      ],
      on: {
        ...onRequests,
        recorded: { actions: 'noteAnswer' },
        // The answer to `prepare`, from a participant that was not waited for.
        stored: { actions: 'ignore' },
        peerFailed: {
          target: '.prompt',
          actions: [
            'hangUp',
            'noteAnswer',
            assign(({ context, event: { session, error } }) => ({
              failures: [...context.failures, { session, error }],
            })),
          ],
        },
      },
      initial: 'prompt',
      states: {
        prompt: {
          meta: hidden,
          tags: 'listening',
          always: { guard: 'isLeftToNode', target: 'overdue' },
          // A responder can live on and no longer listen, or be held. Its node then takes the transaction from ours.
          after: { twiceSettleAfter: { target: 'overdue', actions: ['leaveToNode', assign({ isLeftToNode: true })] } },
        },
        overdue: { meta: hidden, tags: 'listening' },
        serving: serving('AWAIT_RECORDED', 'prompt'),
      },
    },
    ...endings,
  },
  output: ({ context }) => context.tx,
});

/**
 * Makes a fully signed transaction final, in two phases: every participant stores it as in flight, the notary signs it,
 * and then all record it. It ends once they have.
 */
export const finalize: Machine<Finality, SignedTransaction> = asMachine(chart);
