import { assign, setup } from 'xstate';
import { FlowError } from '../../base/errors.js';
import { beginWait, listenTo, type Heard, type PeerFailed } from '../charts/listening.js';
import { defineTasks, endings, fail, hidden } from '../charts/tasks.js';
import { sleep } from '../effects/waiting.js';
import { holdingOnError } from '../hold.js';
import { hostOf, type InFlight } from '../host.js';
import { asMachine, type Machine } from '../machine.js';
import type { Services } from '../services.js';
import type { Protocol, Session } from '../session.js';
import { compileSteps } from '../steps/compile.js';
import { allHaveAnswered, grantFor, noteAnswer, onRequests, SERVE, serving, sessionsOf } from './exchange.js';
import { waitingOn, type Exchange, type ExchangeEvent } from './exchange.js';
import { tell } from './messages.js';
import { backoffMs, isRefused, notarise, refusalOf } from './notarise.js';
import type { Offer } from './proposal.js';
import { receiveFinality } from './receive-finality.js';

export const SETTLE_PROTOCOL: Protocol = { name: 'partiture.settle', version: 1 };

const NEVER_ACCEPTED = 'NEVER_ACCEPTED';

/** `recipients` are those that are still owed the transaction. */
interface Context extends InFlight, Exchange {
  /** How often it has been sent. */
  readonly rounds: number;
}

const tasks = defineTasks<Context>()({
  RECORD: ({ tx, visibility }, host) => holdingOnError(() => host.ledger.record(tx, visibility)),
  SEND({ tx, receipts, recipients, rounds }, host) {
    const sessions = recipients.map((party) => host.sessions.open(party, SETTLE_PROTOCOL));
    const offer = { tx: tx.encoded, sign: [], identities: [], final: true, receipts: [...receipts] };
    for (const session of sessions) tell(host, session, { type: 'propose', role: 'participant', ...offer });
    return { waiting: waitingOn(sessions, grantFor(tx.tx)), rounds: rounds + 1 };
  },
  SERVE,
});

const chart = setup({
  types: { input: {} as InFlight, context: {} as Context, events: {} as Heard<'recorded'> | ExchangeEvent },
  actors: { ...tasks.actors, NOTARISE: notarise, PAUSE: sleep },
  actions: {
    ...tasks.actions,
    beginWait,
    noteAnswer,
    hangUp({ event, self }) {
      const { session, error } = event as Partial<PeerFailed> & Pick<PeerFailed, 'session'>;
      hostOf(self).sessions.close(session, error);
      if (error) hostOf(self).warn('A participant did not take a final transaction.', error);
    },
    strikeOff: assign(({ context, event }) => ({
      recipients: context.recipients.filter(({ key }) => key !== (event as PeerFailed).session.peer.key),
    })),
  },
  guards: {
    allHaveAnswered,
    isRefused,
    nobodyIsOwed: ({ context }) => context.recipients.length === 0,
    neverAccepted: ({ event }) => event.type === 'peerFailed' && event.error.code === NEVER_ACCEPTED,
  },
}).createMachine({
  id: 'settle',
  meta: { builtIn: true, version: 2, flow: SETTLE_PROTOCOL, onStart: listenTo<Context>({ sessions: sessionsOf }) },
  context: ({ input }) => ({ ...input, waiting: [], rounds: 0 }),
  on: tasks.on,
  initial: 'NOTARISE',
  states: {
    NOTARISE: {
      invoke: {
        id: 'NOTARISE',
        src: 'NOTARISE',
        input: ({ context }) => ({ tx: context.tx }),
        onDone: [
          { guard: 'isRefused', ...fail('NOTARISE', refusalOf) },
          { target: 'RECORD', actions: assign(({ event }) => ({ tx: event.output.tx })) },
        ],
        onError: fail('NOTARISE'),
      },
    },
    RECORD: {
      entry: 'RECORD',
      on: { done: [{ guard: 'nobodyIsOwed', target: 'done' }, 'DELIVER'], failed: fail('RECORD') },
    },
    DELIVER: {
      initial: 'SEND',
      states: {
        PAUSE: {
          invoke: {
            id: 'PAUSE',
            src: 'PAUSE',
            input: ({ context }) => ({ ms: backoffMs(context.rounds) }),
            onDone: 'SEND',
          },
        },
        SEND: { entry: 'SEND', on: { done: 'AWAIT_RECORDED', failed: fail('DELIVER/SEND') } },
        AWAIT_RECORDED: {
          entry: 'beginWait',
          always: [
            { guard: 'nobodyIsOwed', target: '#done' },
            { guard: 'allHaveAnswered', target: 'PAUSE' },
          ],
          on: {
            ...onRequests,
            recorded: { actions: ['hangUp', 'noteAnswer', 'strikeOff'] },
            peerFailed: [
              { guard: 'neverAccepted', target: '.listening', actions: ['hangUp', 'noteAnswer', 'strikeOff'] },
              { target: '.listening', actions: ['hangUp', 'noteAnswer'] },
            ],
          },
          initial: 'listening',
          states: {
            listening: { meta: hidden, tags: 'listening' },
            serving: serving('DELIVER/AWAIT_RECORDED', 'listening'),
          },
        },
      },
    },
    ...endings,
  },
});

/**
 * What a node runs for a transaction that a flow left in flight: it has it notarised, records it, and delivers it to
 * each participant that may lack it, again and again until that one has it.
 */
export const settle: Machine<InFlight, undefined> = asMachine(chart);

/** No responder of the app has a say here, so the transaction must carry this node's own word that one accepted it. */
async function requireOwnAcceptance({
  signed,
  final,
  receipts,
  services,
}: Offer & { services: Services }): Promise<void> {
  if (final && (receipts.length > 0 || (await services.ours(signed.signatures)).length > 0)) return;
  const message = `Transaction ${signed.id} is not a final one that this node has signed or accepted.`;
  throw new FlowError(message, { code: NEVER_ACCEPTED });
}

/** The other side of `settle`. */
export const receiveSettlement: Machine<{ session: Session }, undefined> = compileSteps(
  'receiveSettlement',
  {
    variables: (input: { session: Session }) => input,
    flow: { ...SETTLE_PROTOCOL, hooks: { screen: requireOwnAcceptance } },
  },
  (steps) =>
    steps
      .invoke('RECEIVE_FINALITY', receiveFinality, ({ session }) => ({ session, record: 'ours' as const }))
      .output(() => undefined),
);
