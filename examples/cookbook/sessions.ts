import {
  closeSession,
  defineFlow,
  defineResponder,
  defineSteps,
  FlowError,
  openSession,
  peerVersion,
  receiveAll,
  send,
  sendAndReceive,
  servicesOf,
  sessionSchema,
  type Session,
} from 'partiture-ts';
import { assign, setup } from 'xstate';
import { z } from 'zod';

// #region sessions
export const askPrices = defineFlow({
  name: 'cookbook.askPrices',
  version: 2,
  input: z.object({ item: z.string() }),
  startableRemotely: true,
  steps: (steps) =>
    steps
      .open('bolt', () => 'Bolt')
      .open('cove', ({ services }) => services.party('Cove'))
      .send('ask', ({ bolt, cove, input }) => ({ session: [bolt, cove], payload: input.item }))
      .invoke('prices', receiveAll(z.int()), ({ bolt, cove }) => ({ sessions: [bolt, cove], timeoutMs: 60_000 }))
      .invoke('version', peerVersion, ({ bolt }) => ({ session: bolt }))
      .invoke('close', closeSession, ({ bolt, cove }) => ({ session: [bolt, cove] }))
      .output(({ version, prices }) => ({ version, prices })),
});

export const quotePrice = defineResponder({
  flow: askPrices,
  steps: (steps) =>
    steps
      .receive('item', z.string(), ({ session }) => session)
      .send('answer', ({ session, item }) => {
        // The peer reads the code and message of a FlowError, and nothing of any other error.
        if (item !== 'anvil') throw new FlowError('We sell only anvils.', { code: 'NOT_STOCKED' });
        return { session, payload: 100 };
      }),
});
// #endregion

// #region control
const makeOffer = defineSteps({
  name: 'makeOffer',
  input: z.object({ seller: sessionSchema, price: z.int() }),
  steps: (steps) =>
    steps.sendAndReceive('accepted', z.boolean(), ({ input }) => ({ session: input.seller, payload: input.price })),
});

export const haggle = defineFlow({
  name: 'cookbook.haggle',
  input: z.object({ item: z.string() }),
  startableRemotely: true,
  steps: (steps) =>
    steps
      .try(
        'asked',
        (body) =>
          body.subflow('quotes', askPrices, ({ input }) => input).output(({ quotes }) => Math.min(...quotes.prices)),
        (handler) =>
          handler.output(({ error }) => {
            if (error.code !== 'NOT_STOCKED') throw error;
            return null;
          }),
      )
      .branch(
        'deal',
        ({ asked }) => asked !== null,
        (then) =>
          then
            .open('seller', () => 'Bolt')
            .let(() => ({ price: 60, agreed: false }))
            .loop(
              'offers',
              ({ agreed, price, asked }) => !agreed && price < (asked ?? 0),
              (loop) =>
                loop
                  .update('raise', ({ price }) => ({ price: price + 10 }))
                  .invoke('offer', makeOffer, ({ seller, price }) => ({ seller, price }), {
                    update: (agreed) => ({ agreed }),
                  }),
            )
            .output(({ price, agreed }) => ({ price, agreed })),
      ),
});
// #endregion

export const holdOut = defineResponder({
  flow: haggle,
  steps: (steps) =>
    steps
      .let(() => ({ price: 0 }))
      .loop(
        'offers',
        ({ price }) => price < 90,
        (loop) =>
          loop
            .receive('offer', z.int(), ({ session }) => session)
            .send('answer', ({ session, offer }) => ({ session, payload: offer >= 90 }))
            .update('remember', ({ offer }) => ({ price: offer })),
      ),
});

// #region machine
const types: { input: { peer: string }; context: { peer: string; session?: Session; reply?: string } } = {
  input: { peer: '' },
  context: { peer: '' },
};

function opened({ session }: { session?: Session }): Session {
  if (!session) throw new Error('The session is not open yet.');
  return session;
}

const pingMachine = setup({ types, actors: { openSession, send, ask: sendAndReceive(z.string()) } }).createMachine({
  context: ({ input }) => input,
  initial: 'opening',
  states: {
    opening: {
      invoke: {
        src: 'openSession',
        input: ({ context }) => ({ peer: context.peer }),
        onDone: { target: 'greeting', actions: assign({ session: ({ event }) => event.output }) },
      },
    },
    greeting: {
      invoke: {
        src: 'send',
        input: ({ context, self }) => ({ session: opened(context), payload: servicesOf(self).now() }),
        onDone: 'asking',
      },
    },
    asking: {
      description: 'Wait for the pong',
      invoke: {
        src: 'ask',
        input: ({ context }) => ({ session: opened(context), payload: 'ping' }),
        onDone: { target: 'done', actions: assign({ reply: ({ event }) => event.output }) },
      },
      after: { 60_000: 'done' },
    },
    done: { type: 'final' },
  },
  output: ({ context }) => context.reply ?? 'silence',
});

export const ping = defineFlow({
  name: 'cookbook.ping',
  input: z.object({ peer: z.string() }),
  startableRemotely: true,
  machine: pingMachine,
});
// #endregion

export const pong = defineResponder({
  flow: ping,
  steps: (steps) =>
    steps
      .receive('time', z.string(), ({ session }) => session)
      .receive('ping', z.literal('ping'), ({ session }) => session)
      .send('pong', ({ session }) => ({ session, payload: 'pong' })),
});
