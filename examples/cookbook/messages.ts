import { defineConversation, defineFlow, defineResponder, fromSession, type SessionEventFrom } from 'partiture-ts';
import { assign, sendTo, setup } from 'xstate';
import { z } from 'zod';

// #region messages
const { initiator: fromBuyer, responder: fromSeller } = defineConversation({
  initiator: { ask: z.object({ item: z.string() }), order: z.object({}) },
  responder: { quote: z.object({ price: z.int() }), shipped: z.object({ parcel: z.string() }) },
});

const seller = fromSession({ sends: fromBuyer, receives: fromSeller });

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

export const sell = defineResponder({
  flow: buy,
  steps: (steps) =>
    steps.receive('wanted', fromBuyer.ask).try(
      'sale',
      (sale) =>
        sale
          .sendAndReceive('order', fromBuyer.order, () => fromSeller.quote.create({ price: 100 }))
          .send('ship', () => fromSeller.shipped.create({ parcel: 'P-1' })),
      // The buyer's flow ends if the price is too high.
      (noSale) => noSale,
      { codes: ['PEER_ENDED'] },
    ),
});
// #endregion
