import { assign, setup, type AnyActorRef } from 'xstate';
import type { PartitureError } from '../../base/errors.js';
import { andThen } from '../../base/maybe-promise.js';
import { merged } from '../../base/merged.js';
import type { Signature } from '../../ledger/keys/keys.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { beginWait, listenTo, type Heard, type PeerFailed } from '../charts/listening.js';
import { defineTasks, endings, fail, hidden } from '../charts/tasks.js';
import { enclosingFlow } from '../flow-meta.js';
import { hostOf } from '../host.js';
import { asMachine, type Machine } from '../machine.js';
import type { Session } from '../session.js';
import { afterOffer, audienceOf, type Audience, type Bystander, type Finality } from './audience.js';
import { collectSignatures } from './collect-signatures.js';
import { participantKeysOf, partiesTo } from './counterparties.js';
import { allHaveAnswered, noteAnswer, NOTHING, onRequests, SERVE, serving, sessionsOf } from './exchange.js';
import { waitingOn, type Exchange, type ExchangeEvent, type Waiting } from './exchange.js';
import { termsAround, type Holder } from './healing/sharing.js';
import { tell } from './messages.js';
import { isRefused, notarise, refusalOf } from './notarise.js';
import { hasAgreed, isRefusal, leaveToNode, offerFinal, tellFinal, type Duty, type Recipient } from './recipients.js';
import { recordShared, shareOnceRecorded, vouchersFor, type Vouchers } from './vouching.js';

export type { Finality };

interface Context extends Finality, Exchange {
  readonly audience: Audience;
  /** Whether a participant has not been asked to accept it yet. */
  readonly isUnseen?: boolean;
  /** Kept apart from the sessions, which forget them when they fail: just when they are needed. */
  readonly receipts: readonly Signature[];
  /** The peers that have accepted it, with their vouchers, which are kept for the same reason. */
  readonly holders?: readonly Holder[];
  /** The observers that were sent the transaction, and failed before they had recorded it. */
  readonly failures: readonly { readonly session: Session; readonly error: PartitureError }[];
  /** Whether the node has been asked to deliver it to the participants that have not confirmed it. */
  readonly isOverdue?: boolean;
}

type Args = { readonly context: Context; readonly self: AnyActorRef };

function isAmong(sessions: readonly Session[], { id }: Session): boolean {
  return sessions.some((session) => session.id === id);
}

function dutyOf(
  { context: { tx, receipts, holders }, self }: Args,
  recipients: readonly Recipient[],
  isRecorded?: true,
): Duty {
  return { tx, receipts, holders, recipients, isRecorded, ...termsAround(self, 'ours') };
}

/** A party that has not accepted the transaction, so that its responder has yet to decide. */
function offerTo({ context, self }: Args, bystander: Bystander): Recipient {
  const { party, isParticipant, session, introduction } = bystander;
  const opened = session && hostOf(self).sessions.protocolOf(session);
  const { name, version, role = bystander.role } = opened ?? enclosingFlow(self);
  const identities = (isParticipant ? context.participantIdentities : undefined) ?? context.identities;
  const said = session ? hostOf(self).sessions.introductionOf(session) : introduction;
  return { party, session, offer: { flow: { name, version, role }, identities, introduction: said } };
}

/** The session of a participant stays with the flow, since the node can reach that participant without it. */
function recipientOn(args: Args, session: Session): Recipient {
  const party = session.peer;
  if (isAmong(args.context.audience.participants, session)) return { party };
  return offerTo(args, { party, session, isParticipant: false });
}

function bystandersIn(args: Args): Recipient[] {
  return args.context.audience.bystanders?.map((bystander) => offerTo(args, bystander)) ?? [];
}

/** Those that have been sent the outcome and have not confirmed it, unless the node delivers to them already. */
function unconfirmed(args: Args): Recipient[] {
  const { waiting, request, isOverdue, failures, audience } = args.context;
  // The first release kept the failures of participants here too, until all peers had answered.
  const failed = failures.filter(({ session }) => isAmong(audience.participants, session));
  return [...waiting, ...failed.map(({ session }) => ({ session, grant: NOTHING }))].flatMap(
    ({ session, grant }): Recipient | [] => {
      const recipient = recipientOn(args, session);
      if (!recipient.session) return isOverdue ? [] : recipient;
      return {
        ...recipient,
        sent: { grant, request: request?.session.id === session.id ? request.message : undefined },
      };
    },
  );
}

/** Whether the node has taken the whole transaction over, as it does while a flow is held. */
function isTakenOver({ context, self }: Args): boolean {
  return !hostOf(self).ledger.isInFlight(context.tx.id);
}

function deliverTo(args: Args, recipients: readonly Recipient[]): void {
  if (recipients.length > 0 && !isTakenOver(args)) leaveToNode(hostOf(args.self), dutyOf(args, recipients, true));
}

function awaitsDelivery({ context, self }: Args): boolean {
  return context.awaitDelivery ?? enclosingFlow(self).awaitDelivery ?? true;
}

/**
 * Without a `prepare`, participants get each other's receipts with the outcome. That of one which is known only by a
 * confidential key would give its name away.
 */
function receiptsToRelay({ context: { tx, receipts, audience }, self }: Args): Signature[] | undefined {
  if (tx.tx.needsNotary || receipts.length === 0 || audience.participants.length < 2) return undefined;
  const named = participantKeysOf(hostOf(self), tx.tx.outputs);
  return receipts.filter(({ key }) => named.includes(key));
}

/** Sets the final transaction on its way to everyone, and gives those that the flow waits for. */
function spread(args: Args, vouchers: Vouchers): Waiting {
  const [host, { tx, identities, audience }] = [hostOf(args.self), args.context];
  const receipts = receiptsToRelay(args);
  const told = audience.participants.map((session) => ({ session, grant: tellFinal(host, session, tx, receipts) }));
  if (isTakenOver(args)) return told;
  deliverTo(args, bystandersIn(args));
  if (!awaitsDelivery(args)) {
    const participants = told.map(({ session, grant }) => ({ party: session.peer, session, sent: { grant } }));
    deliverTo(args, [...participants, ...audience.observers.map((session) => recipientOn(args, session))]);
    return [];
  }
  const offered = audience.observers.map((session) => {
    const enclosures = { identities, voucher: vouchers.get(session.peer.key) };
    const isKnown = hasAgreed(host, session, tx);
    return { session, grant: isKnown ? tellFinal(host, session, tx) : offerFinal(host, session, tx, enclosures) };
  });
  return [...told, ...offered];
}

/** The flow has named the observer, and waits for it, so its caller hears if that observer did not take the transaction. */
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
  PREPARE(context, host, self) {
    const { tx } = context;
    const { participants, observers } = context.audience;
    host.deadlines.requireTime(tx.tx);
    for (const session of participants) host.sessions.requireOpen(session);
    const receipts = participants.flatMap((session): Signature | [] => host.sessions.agreement(session)?.receipt ?? []);
    const sessions = [...participants, ...observers];
    const holders = sessions
      .filter((session) => hasAgreed(host, session, tx))
      .map((session) => ({ peer: session.peer, voucher: host.sessions.agreement(session)?.voucher }));
    const args = { context: merged(context, { receipts, holders }), self };
    const recipients = sessions.map((session) => recipientOn(args, session));
    host.ledger.keepInFlight(dutyOf(args, [...recipients, ...bystandersIn(args)]));
    host.ledger.countChange(self, 1);
    const asked = tx.tx.needsNotary ? participants : [];
    for (const session of asked)
      tell(host, session, { type: 'prepare', txId: tx.id, signatures: [...tx.signatures], receipts });
    return { waiting: waitingOn(asked, NOTHING), receipts, holders };
  },
  RECORD(context, host, self) {
    const { tx, audience, holders, receipts } = context;
    const terms = termsAround(self, 'ours');
    const observers = audience.observers.map(({ peer }) => peer);
    return andThen(vouchersFor(host, tx, observers, terms), (vouchers) =>
      andThen(recordShared(host, tx, terms, holders, receipts), () => ({
        waiting: spread({ context, self }, vouchers),
      })),
    );
  },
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
    share({ context, event, self }) {
      const { session, voucher } = event as Heard<'recorded'>;
      shareOnceRecorded(hostOf(self), context.tx.id, termsAround(self, 'ours'), { peer: session.peer, voucher });
    },
    // What the node takes over if the flow stops here.
    keepUnconfirmed(args) {
      if (!isTakenOver(args)) hostOf(args.self).ledger.keepInFlight(dutyOf(args, unconfirmed(args), true));
    },
    deliverToFailed(args) {
      const { session, error } = args.event as PeerFailed;
      const { party, offer } = recipientOn(args, session);
      if (offer ? !isRefusal(error) : !args.context.isOverdue) deliverTo(args, [{ party, offer }]);
    },
    noteFailure: assign((args) => {
      const { session, error } = args.event as PeerFailed;
      const counts = isAmong(args.context.audience.observers, session) && !isTakenOver(args);
      return counts ? { failures: [...args.context.failures, { session, error }] } : {};
    }),
    deliverToParticipants(args) {
      const participants = unconfirmed(args).filter(({ offer }) => !offer);
      deliverTo(args, participants);
    },
    conclude(args) {
      const [host, { context }] = [hostOf(args.self), args];
      deliverTo(args, unconfirmed(args));
      const { participants, observers } = context.audience;
      host.ledger.release(context.tx.id);
      for (const session of [...participants, ...observers]) host.sessions.setAgreement(session, undefined);
    },
  },
  guards: {
    allHaveAnswered,
    isRefused,
    someHaveNotSeenIt: ({ context }) => context.isUnseen === true,
    needsNotary: ({ context }) => context.tx.tx.needsNotary,
    isOverdue: ({ context }) => context.isOverdue === true,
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
            audience: afterOffer(hostOf(self), tx, audience),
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
      entry: ['beginWait', 'keepUnconfirmed'],
      always: [
        { guard: 'anObserverFailed', ...fail('', observerFailure, 'conclude') },
        { guard: 'allHaveAnswered', target: 'done', actions: 'conclude' },
      ],
      on: {
        ...onRequests,
        recorded: { actions: ['share', 'noteAnswer', 'keepUnconfirmed'] },
        // The answer to `prepare`, from a participant that was not waited for.
        stored: { actions: 'ignore' },
        peerFailed: {
          target: '.prompt',
          actions: ['deliverToFailed', 'hangUp', 'noteFailure', 'noteAnswer', 'keepUnconfirmed'],
        },
      },
      initial: 'prompt',
      states: {
        prompt: {
          meta: hidden,
          tags: 'listening',
          always: { guard: 'isOverdue', target: 'overdue' },
          // A responder can live on and no longer listen, or be held. Its node then takes the transaction from ours.
          after: {
            twiceSettleAfter: {
              target: 'overdue',
              actions: ['deliverToParticipants', assign({ isOverdue: true }), 'keepUnconfirmed'],
            },
          },
        },
        overdue: { meta: hidden, tags: 'listening' },
        serving: {
          ...serving('AWAIT_RECORDED', 'prompt'),
          entry: ['keepUnconfirmed', 'SERVE'],
          exit: 'keepUnconfirmed',
        },
      },
    },
    ...endings,
  },
  output: ({ context }) => context.tx,
});

/**
 * Makes a fully signed transaction final, in two phases: every participant stores it as in flight, the notary signs it,
 * and then all record it. It ends once they have. Whoever lacks it when the flow no longer waits gets it from the node.
 */
export const finalize: Machine<Finality, SignedTransaction> = asMachine(chart);
