import { assign, setup, type AnyActorRef, type AnyMachineSnapshot } from 'xstate';
import { defined } from '../../base/assert.js';
import { PartitureError } from '../../base/errors.js';
import { beginWait, listenTo, type Heard, type PeerFailed } from '../charts/listening.js';
import { defineTasks, endings, fail, hidden } from '../charts/tasks.js';
import { defineEffect } from '../effects/effect.js';
import { sleep } from '../effects/waiting.js';
import { HoldError } from '../hold.js';
import { hostOf, type FlowHost } from '../host.js';
import { asMachine, type Machine } from '../machine.js';
import { onRequests, SERVE, sessionsOf, type Exchange, type ExchangeEvent } from './exchange.js';
import { voucherFor } from './healing/sharing.js';
import { backoffMs } from './notarise.js';
import { DELIVER_FLOW, hasAgreed, isMisunderstanding, isRefusal, offerFinal, SETTLE_PROTOCOL } from './recipients.js';
import { tellFinal, type Delivery } from './recipients.js';
import { noteServed, wasServedLately } from './served-lately.js';
import { NEVER_ACCEPTED, settle } from './settle.js';
import { shareOnceRecorded } from './vouching.js';
import { EncodedJson } from '../../base/json.js';

/** A responder that misunderstands this often will not do better the next time. */
const MAX_MISUNDERSTANDINGS = 3;

/** How a delivery ended: the peer recorded the transaction, refused it, or left the network. */
export type DeliveryOutcome = 'recorded' | 'refused' | 'left';

export interface DeliveryContext extends Delivery, Exchange {
  /** Whether `session` is one that the flow had, on which the responder of an app listens. */
  readonly isInherited: boolean;
  /** How often it has let the delivery of a later transaction go first, and whether it has for the present request. */
  readonly yields: number;
  readonly hasYielded?: boolean;
  readonly failures: number;
  readonly misunderstandings: number;
  /** Why the latest attempt failed. */
  readonly problem?: PartitureError;
  readonly outcome?: DeliveryOutcome;
}

type Context = DeliveryContext;

/** What a delivery makes of a failed attempt, unless it is to try again. */
type Verdict = { readonly type: 'refused' } | { readonly type: 'stuck'; readonly reason: HoldError };

const PEER_LEFT = { type: 'peerLeft' } as const;

function hasLeft(host: FlowHost, { party }: Context): boolean {
  return host.network.memberByKey(party.key) === undefined;
}

/** Looks at the map whenever the flow is loaded or woken, as the node has it be when a member leaves. */
function watchMap(self: AnyActorRef): void {
  const host = hostOf(self);
  host.whenIdle(() => {
    const snapshot = self.getSnapshot() as AnyMachineSnapshot;
    const isDue = snapshot.status === 'active' && hasLeft(host, snapshot.context as Context) && snapshot.can(PEER_LEFT);
    if (isDue) self.send(PEER_LEFT);
    return isDue;
  });
}

const listen = listenTo<Context>({ sessions: sessionsOf });

function contextOf({ sent, ...delivery }: Delivery): Context {
  const { session, guards } = delivery;
  const fresh = {
    ...delivery,
    waiting: [],
    isInherited: session !== undefined,
    yields: 0,
    failures: 0,
    misunderstandings: 0,
  };
  if (!session || !sent) return fresh;
  const request = sent.request && { session, message: sent.request };
  return { ...fresh, waiting: [{ session, grant: { ...sent.grant, guards } }], request };
}

function verdictOn(host: FlowHost, context: Context, error: PartitureError): Verdict | undefined {
  const { party, offer, txId, guards = [], isInherited, misunderstandings } = context;
  const lacking = guards.find((name) => !host.mayServeOf(name));
  if (error.code === 'NOT_SERVED' && lacking !== undefined) {
    const message = `${party.name} needs the back-chain of ${txId}, but the mayServe of ${lacking} cannot be asked. List that flow in an app.`;
    return { type: 'stuck', reason: new HoldError(message, { code: 'FLOW_NOT_INSTALLED', peer: party.name }) };
  }
  // A participant has given its word already. Only its node can say that it never did.
  if (offer ? isRefusal(error) : !isInherited && error.code === NEVER_ACCEPTED) return { type: 'refused' };
  if (!offer || !isMisunderstanding(error) || misunderstandings < MAX_MISUNDERSTANDINGS) return undefined;
  const remedy = 'Retry once it takes a transaction as its first message, or use sendTransaction and kill this flow.';
  const message = `The responder of ${party.name} to ${offer.flow.name} cannot take transaction ${txId}. ${error.message} ${remedy}`;
  return { type: 'stuck', reason: new HoldError(message, { code: 'DELIVERY_STUCK', peer: party.name }) };
}

/** Holds the flow for the reason that is its input, and ends once the flow is retried. */
const holdUntilRetried = defineEffect<HoldError | undefined, undefined>({
  transientInput: true,
  start: ({ input, settle }) =>
    settle(() => {
      if (input) throw input;
      return undefined;
    }),
});

const tasks = defineTasks<Context>()({
  async SEND(context, host) {
    const { txId, party, offer, visibility, receipts, guards } = context;
    const tx = defined((await host.ledger.transactions([txId])).get(txId), 'the transaction to deliver');
    const voucher = await voucherFor(host, tx.tx, party, { visibility, guards });
    if (hasLeft(host, context)) return { raise: PEER_LEFT };
    const session = context.session ?? host.sessions.open(party, offer?.flow ?? SETTLE_PROTOCOL);
    for (const text of (!context.session && offer?.introduction) || [])
      host.sessions.send(session, new EncodedJson(text));
    const enclosures = offer ? { voucher, identities: offer.identities } : { voucher, receipts };
    const grant = hasAgreed(host, session, tx)
      ? tellFinal(host, session, tx)
      : offerFinal(host, session, tx, enclosures);
    return { session, waiting: [{ session, grant: { ...grant, guards } }] };
  },
  judge(context, host) {
    const raise = verdictOn(host, context, defined(context.problem, 'the failure to judge'));
    return { raise, isInherited: false };
  },
  SERVE(context, host, self) {
    const { txId, party, hasYielded, yields } = context;
    const { session, message } = defined(context.request, 'the request to serve');
    const onServed = (id: string): void => noteServed(host, party, id);
    if (message.type !== 'fetch') return SERVE(context, host, self);
    if (!hasYielded && wasServedLately(host, party, txId)) return { raise: { type: 'overtaken' }, yields: yields + 1 };
    // One transaction is enough to have the peer look again at what it lacks.
    const request = { session, message: hasYielded ? { ...message, limit: 1 } : message };
    return SERVE({ ...context, request }, host, self, onServed).then((served) => ({ ...served, hasYielded: false }));
  },
});

const chart = setup({
  types: {
    input: {} as Delivery,
    context: {} as Context,
    events: {} as Heard<'recorded'> | ExchangeEvent | Verdict | typeof PEER_LEFT | { type: 'overtaken' },
  },
  actors: { ...tasks.actors, SETTLE: settle, PAUSE: sleep, HELD: holdUntilRetried },
  actions: {
    ...tasks.actions,
    beginWait,
    share({ context: { txId, party: peer, visibility, guards }, event, self }) {
      const { voucher } = event as Heard<'recorded'>;
      shareOnceRecorded(hostOf(self), txId, { visibility, guards }, { peer, voucher });
    },
    hangUp({ context: { session }, self }) {
      if (session) hostOf(self).sessions.close(session);
    },
    abandonSession({ context: { party, txId, session }, event, self }) {
      const message = `${party.name} has left the network, and is not given transaction ${txId}.`;
      const error =
        event.type === 'peerFailed' ? event.error : new PartitureError('PEER_LEFT', message, { peer: party.name });
      hostOf(self).warn('A peer did not take a final transaction.', error);
      if (session) hostOf(self).sessions.close(session, error);
    },
    noteFailure: assign(({ context, event }) => ({
      problem: (event as PeerFailed).error,
      failures: context.failures + 1,
      misunderstandings: context.misunderstandings + Number(isMisunderstanding((event as PeerFailed).error)),
    })),
    forgetSession: assign({ session: undefined, waiting: [] }),
  },
  guards: {
    isUnsettled: ({ context }) => context.unsettled !== undefined,
    hasRequest: ({ context }) => context.request !== undefined,
    isSent: ({ context }) => context.waiting.length > 0,
    canBypassResponder: ({ context: { offer, isInherited } }) => !offer && isInherited,
  },
  delays: {
    twiceSettleAfter: ({ self }) => 2 * hostOf(self).settleAfterMs,
    headStart: ({ context }) => backoffMs(context.yields - 1),
  },
}).createMachine({
  id: 'deliver',
  description: 'Give a final transaction to one peer',
  meta: {
    builtIn: true,
    flow: DELIVER_FLOW,
    onStart(self: AnyActorRef) {
      listen(self);
      watchMap(self);
    },
  },
  context: ({ input }) => contextOf(input),
  on: tasks.on,
  initial: 'takingOver',
  states: {
    takingOver: {
      meta: hidden,
      always: [
        { guard: 'isUnsettled', target: 'SETTLE' },
        { guard: 'hasRequest', target: 'DELIVER.AWAIT_RECORDED.serving' },
        { guard: 'isSent', target: 'DELIVER.AWAIT_RECORDED' },
        'DELIVER',
      ],
    },
    SETTLE: {
      description: 'Wait until it is final',
      invoke: {
        id: 'SETTLE',
        src: 'SETTLE',
        input: ({ context }) => defined(context.unsettled, 'the transaction in flight'),
        onDone: { target: 'DELIVER', actions: assign({ unsettled: undefined }) },
        onError: fail('SETTLE'),
      },
    },
    DELIVER: {
      on: {
        peerLeft: { target: 'done', actions: ['abandonSession', assign({ outcome: 'left' })] },
      },
      initial: 'SEND',
      states: {
        SEND: { entry: 'SEND', on: { done: 'AWAIT_RECORDED', failed: fail('DELIVER/SEND') } },
        AWAIT_RECORDED: {
          entry: 'beginWait',
          on: {
            ...onRequests,
            recorded: { target: '#done', actions: ['share', 'hangUp', assign({ outcome: 'recorded' })] },
            peerFailed: { target: 'judging', actions: ['abandonSession', 'forgetSession', 'noteFailure'] },
          },
          // A responder can live on and no longer listen, or be held. Its node then takes the transaction from ours.
          after: {
            twiceSettleAfter: {
              guard: 'canBypassResponder',
              target: 'SEND',
              actions: ['hangUp', 'forgetSession', assign({ isInherited: false })],
            },
          },
          initial: 'listening',
          states: {
            listening: { meta: hidden, tags: 'listening' },
            serving: {
              meta: hidden,
              entry: 'SERVE',
              on: { done: 'listening', overtaken: 'yielding', failed: fail('DELIVER/AWAIT_RECORDED') },
            },
            yielding: {
              meta: hidden,
              after: { headStart: { target: 'serving', actions: assign({ hasYielded: true }) } },
            },
          },
        },
        judging: {
          meta: hidden,
          entry: 'judge',
          on: {
            done: 'PAUSE',
            refused: { target: '#done', actions: assign({ outcome: 'refused' }) },
            stuck: 'HELD',
            failed: fail('DELIVER'),
          },
        },
        PAUSE: {
          invoke: {
            id: 'PAUSE',
            src: 'PAUSE',
            input: ({ context }) => ({ ms: backoffMs(context.failures) }),
            onDone: 'SEND',
          },
        },
        HELD: {
          description: 'Wait for an operator',
          invoke: {
            id: 'HELD',
            src: 'HELD',
            input: ({ event }) => (event.type === 'stuck' ? event.reason : undefined),
            onDone: 'SEND',
          },
        },
      },
    },
    ...endings,
  },
  output: ({ context: { txId, party, outcome } }) => ({ txId, peer: party.name, outcome }),
});

/**
 * What a node runs for each peer that it owes a transaction. It sends the transaction again and again, until the peer has
 * recorded it, has refused it or has left the network.
 */
export const deliver: Machine<Delivery, { txId: string; peer: string; outcome: DeliveryOutcome }> = asMachine(chart);
