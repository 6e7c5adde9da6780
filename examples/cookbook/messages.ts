import { defineFlow, defineResponder, fromSession, type Session, type SessionEventFrom } from 'partiture-ts';
import { assign, sendTo, setup } from 'xstate';
import { z } from 'zod';

// #region messages
const fromBuyer = { ask: z.object({ item: z.string() }), order: z.object({}) };
const fromSeller = { quote: z.object({ price: z.int() }), shipped: z.object({ parcel: z.string() }) };

const seller = fromSession({ sends: fromBuyer, receives: fromSeller });
const buyer = fromSession({ sends: fromSeller, receives: fromBuyer });

type Purchase = { item: string; limit: number; parcel?: string };
const buyerTypes: { input?: Purchase; context?: Purchase; events?: SessionEventFrom<typeof seller> } = {};

export const buy = defineFlow({
  name: 'cookbook.buy',
  input: z.object({ item: z.string(), limit: z.int() }),
  startableRemotely: true,
  machine: setup({ types: buyerTypes, actors: { seller } }).createMachine({
    context: ({ input }) => input,
    invoke: { id: 'seller', src: 'seller', input: { peer: 'Bolt' } },
    initial: 'asking',
    states: {
      asking: {
        entry: sendTo('seller', ({ context }) => ({ type: 'ask', item: context.item })),
        on: { quote: [{ guard: ({ context, event }) => event.price <= context.limit, target: 'ordering' }, 'done'] },
        after: { 60_000: 'done' },
      },
      ordering: {
        entry: sendTo('seller', { type: 'order' }),
        on: { shipped: { target: 'done', actions: assign({ parcel: ({ event }) => event.parcel }) } },
      },
      done: { type: 'final' },
    },
    output: ({ context }) => context.parcel ?? 'nothing',
  }),
});

type Answering = { session: Session };
const sellerTypes: { input?: Answering; context?: Answering; events?: SessionEventFrom<typeof buyer> } = {};

export const sell = defineResponder({
  flow: buy,
  machine: setup({ types: sellerTypes, actors: { buyer } }).createMachine({
    context: ({ input }) => input,
    // The actor is done when the buyer's flow has ended, as it does if the price is too high.
    invoke: { id: 'buyer', src: 'buyer', input: ({ context: { session } }) => ({ session }), onDone: '.done' },
    initial: 'open',
    states: {
      open: { on: { ask: { target: 'quoted', actions: sendTo('buyer', { type: 'quote', price: 100 }) } } },
      quoted: { on: { order: { target: 'done', actions: sendTo('buyer', { type: 'shipped', parcel: 'P-1' }) } } },
      done: { type: 'final' },
    },
  }),
});
// #endregion
