import { setup } from 'xstate';
import { beginWait, listenTo, type Heard } from '../charts/listening.js';
import { defineTasks, endings, fail, hidden } from '../charts/tasks.js';
import type { FlowHost } from '../host.js';
import { asMachine, type Machine } from '../machine.js';
import { allHaveAnswered, noteAnswer, onRequests, SERVE, serving, sessionsOf } from './exchange.js';
import type { Exchange, ExchangeEvent, Waiting } from './exchange.js';

/** A machine that sends peers something with `send`, serves them what they lack for it, and ends once each has taken it. */
export function sendAndServe<Input extends object>(
  id: string,
  send: (host: FlowHost, input: Input) => Promise<Waiting>,
): Machine<Input, undefined> {
  const tasks = defineTasks<Exchange>()({
    SEND: async (input, host) => ({ waiting: await send(host, input as Input) }),
    SERVE,
  });
  const chart = setup({
    types: { input: {}, context: {} as Exchange, events: {} as Heard<'recorded'> | ExchangeEvent },
    actors: tasks.actors,
    actions: { ...tasks.actions, beginWait, noteAnswer },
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
        on: { ...onRequests, recorded: { actions: 'noteAnswer' }, peerFailed: fail('AWAIT_RECEIPT') },
        initial: 'listening',
        states: { listening: { meta: hidden, tags: 'listening' }, serving: serving('AWAIT_RECEIPT', 'listening') },
      },
      ...endings,
    },
  });
  return asMachine(chart);
}
