import { setup, type AnyActorRef } from 'xstate';
import { beginWait, listenTo, type Heard } from '../charts/listening.js';
import { defineTasks, endings, fail, hidden } from '../charts/tasks.js';
import { hostOf, type FlowHost } from '../host.js';
import { asMachine, type Machine } from '../machine.js';
import { allHaveAnswered, noteAnswer, onRequests, SERVE, serving, sessionsOf } from './exchange.js';
import type { Exchange, ExchangeEvent, Waiting } from './exchange.js';
import { termsAround } from './healing/sharing.js';
import { shareOnceRecorded } from './vouching.js';

interface Sent extends Exchange {
  /** Present if what was sent is a final transaction, which a peer that records it then shares with this node. */
  readonly finalTxId?: string;
}

/** A machine that sends peers something with `send`, serves them what they lack for it, and ends once each has taken it. */
export function sendAndServe<Input extends object>(
  id: string,
  send: (host: FlowHost, input: Input, self: AnyActorRef) => Promise<Waiting | Sent>,
): Machine<Input, undefined> {
  const tasks = defineTasks<Sent>()({
    SEND: async (input, host, self) => {
      const sent = await send(host, input as Input, self);
      return 'waiting' in sent ? sent : { waiting: sent };
    },
    SERVE,
  });
  const chart = setup({
    types: { input: {}, context: {} as Sent, events: {} as Heard<'recorded'> | ExchangeEvent },
    actors: tasks.actors,
    actions: {
      ...tasks.actions,
      beginWait,
      noteAnswer,
      share({ context: { finalTxId }, event, self }) {
        const {
          session: { peer },
          voucher,
        } = event as Heard<'recorded'>;
        if (finalTxId) shareOnceRecorded(hostOf(self), finalTxId, termsAround(self, 'ours'), { peer, voucher });
      },
    },
    guards: { allHaveAnswered },
  }).createMachine({
    id,
    meta: { builtIn: true, version: 2, onStart: listenTo<Exchange>({ sessions: sessionsOf }) },
    context: ({ input }) => ({ ...input, waiting: [] }),
    on: tasks.on,
    initial: 'SEND',
    states: {
      SEND: { entry: 'SEND', on: { done: 'AWAIT_RECEIPT', failed: fail('SEND') } },
      AWAIT_RECEIPT: {
        entry: 'beginWait',
        always: { guard: 'allHaveAnswered', target: 'done' },
        on: { ...onRequests, recorded: { actions: ['share', 'noteAnswer'] }, peerFailed: fail('AWAIT_RECEIPT') },
        initial: 'listening',
        states: { listening: { meta: hidden, tags: 'listening' }, serving: serving('AWAIT_RECEIPT', 'listening') },
      },
      ...endings,
    },
  });
  return asMachine(chart);
}
