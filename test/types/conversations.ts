import { askEach, defineConversation, defineResponder, fromSession, receiveFinality } from 'partiture-ts';
import type { Party, ResponderSteps, SessionEventFrom, SignedTransaction, Steps } from 'partiture-ts';
import { expectTypeOf } from 'vitest';
import { sendTo, setup, type OutputFrom } from 'xstate';
import { z } from 'zod';

const { initiator: buyer, responder: seller } = defineConversation({
  initiator: { ask: z.object({ item: z.string(), count: z.int().default(1) }), order: z.object({}) },
  responder: { quote: z.object({ price: z.string().transform(Number) }), soldOut: z.object({}) },
});

declare const start: Steps<{ readonly input: null }>;
declare const selling: ResponderSteps;
const buying = start.open('bolt', () => 'Bolt');

// The sender writes what a schema takes, and the receiver gets what it gives.
selling.receive('ask', buyer.ask).send('reply', ({ ask }) => {
  expectTypeOf(ask.count).toEqualTypeOf<number>();
  return ask.item === 'tea' ? seller.quote.create({ price: '1' }) : seller.soldOut.create();
});
buying
  .sendAndReceive('reply', seller.quote.or(seller.soldOut), () => buyer.ask.create({ item: 'tea' }))
  .step('price', ({ reply }) => {
    expectTypeOf(reply.type).toEqualTypeOf<'quote' | 'soldOut'>();
    if (reply.type === 'quote') expectTypeOf(reply.price).toEqualTypeOf<number>();
  });

// @ts-expect-error A field is missing.
buyer.ask.create({});
// @ts-expect-error All fields are missing.
buyer.ask.create();
// @ts-expect-error A field is misspelt.
buyer.ask.create({ item: 'tea', cuont: 2 });
// @ts-expect-error A field has the type that the receiver gets.
seller.quote.create({ price: 1 });
// @ts-expect-error The message is the other side's.
expectTypeOf(buyer.quote);
// @ts-expect-error The messages are of different sides.
seller.quote.or(buyer.order);
// @ts-expect-error The initiator sends the responder's message.
buying.send('a', () => seller.soldOut.create());
// @ts-expect-error The responder sends the initiator's message.
selling.send('a', () => buyer.order.create());
// @ts-expect-error The initiator waits for its own message.
buying.receive('a', buyer.order);
// @ts-expect-error The responder waits for its own message.
selling.sendAndReceive('a', seller.quote, () => seller.soldOut.create());

start
  .askEach('bids', seller.quote, () => ({ peers: ['Bolt'], payload: buyer.order.create(), role: 'seller' }))
  .step('best', ({ bids }) => {
    expectTypeOf(bids.answered[0]?.answer.price).toEqualTypeOf<number | undefined>();
    expectTypeOf(bids.unanswered[0]?.peer).toEqualTypeOf<Party | undefined>();
  });
// @ts-expect-error The timeout is an option of the step.
start.askEach('bids', seller.quote, () => ({ peers: ['Bolt'], timeoutMs: 1 }));
export const askAll = askEach(z.int());
expectTypeOf<OutputFrom<typeof askAll>['answered'][number]['answer']>().toEqualTypeOf<number>();

const bolt = fromSession({ sends: buyer, receives: seller });
setup({ types: { events: {} as SessionEventFrom<typeof bolt> }, actors: { bolt } }).createMachine({
  invoke: { id: 'bolt', src: 'bolt', input: { peer: 'Bolt', role: 'seller' } },
  entry: sendTo('bolt', buyer.order.create()),
  on: { quote: { actions: ({ event }) => void expectTypeOf(event.price).toEqualTypeOf<number>() } },
});
expectTypeOf<SessionEventFrom<typeof bolt>['type']>().toEqualTypeOf<'quote' | 'soldOut'>();

// A responder's result is that of any of its handlers.
const responder = defineResponder({
  flow: 'market.buy',
  roles: {
    seller: (steps) => steps.receive('ask', buyer.ask).output(({ ask }) => ask.item),
    observer: receiveFinality,
  },
});
expectTypeOf(responder.types?.output).toEqualTypeOf<string | SignedTransaction | undefined>();
const single = defineResponder({ flow: 'market.buy', steps: (steps) => steps.step('n', () => 1) });
expectTypeOf(single.types?.output).toEqualTypeOf<number | undefined>();
// @ts-expect-error A handler waits for its own message.
defineResponder({ flow: 'market.buy', roles: { seller: (steps) => steps.receive('a', seller.quote) } });
// @ts-expect-error A handler is steps or a machine.
defineResponder({ flow: 'market.buy', roles: { seller: { strategy: receiveFinality } } });
