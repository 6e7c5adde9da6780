import {
  closeSession,
  defineFlow,
  defineResponder,
  defineSteps,
  FlowError,
  openSession,
  peerVersion,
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
      .askEach('quotes', z.int(), ({ input }) => ({ peers: ['Bolt', 'Cove'], payload: input.item }), {
        timeoutMs: 60_000,
      })
      .output(({ quotes }) => quotes.answered.map(({ answer }) => answer)),
});

export const quotePrice = defineResponder({
  flow: askPrices,
  steps: (steps) =>
    steps.receive('item', z.string()).send('answer', ({ item }) => {
      // The peer reads the code and message of a FlowError, and nothing of any other error.
      if (item !== 'anvil') throw new FlowError('We sell only anvils.', { code: 'NOT_STOCKED' });
      return { payload: 100 };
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
      .subflow('prices', askPrices, ({ input }) => input)
      .branch(
        'deal',
        ({ prices }) => prices.length > 0,
        (then) =>
          then
            .open('seller', () => 'Bolt')
            .invoke('version', peerVersion)
            .let(() => ({ price: 60, agreed: false }))
            .loop(
              'offers',
              ({ agreed, price, prices }) => !agreed && price < Math.min(...prices),
              (loop) =>
                loop
                  .update('raise', ({ price }) => ({ price: price + 10 }))
                  .invoke('offer', makeOffer, ({ seller, price }) => ({ seller, price }), {
                    update: (agreed) => ({ agreed }),
                  }),
            )
            .invoke('close', closeSession)
            .output(({ price, agreed, version }) => ({ price, agreed, version })),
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
            .receive('offer', z.int())
            .send('answer', ({ offer }) => ({ payload: offer >= 90 }))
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
      .receive('time', z.string())
      .receive('ping', z.literal('ping'))
      .send('pong', () => ({ payload: 'pong' })),
});
