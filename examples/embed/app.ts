import {
  amount,
  amountSchema,
  defineApp,
  defineContract,
  defineFlow,
  defineResponder,
  defineState,
  FlowError,
  isSameParty,
  partySchema,
  requireThat,
  singleState,
  typeCheckingResponder,
  waitForEvent,
} from 'partiture-ts';
import { z } from 'zod';

const crates = z.int().min(1).max(1000);
const priceOf = (quantity: number) => amount(quantity * 12, 'EUR');

export const Order = defineState({
  name: 'orders.Order',
  schema: z.object({ buyer: partySchema, seller: partySchema, crates, price: amountSchema }),
  participants: (order) => [order.buyer, order.seller],
});

const orders = defineContract({
  name: 'orders',
  states: [Order],
  commands: {
    Place: (tx, command) => {
      requireThat('placing consumes no order', tx.inputsOf(Order).length === 0);
      for (const { buyer, seller } of tx.outputsOf(Order))
        requireThat('both sides sign', command.isSignedBy(buyer) && command.isSignedBy(seller));
    },
  },
});

const recordOrder = defineFlow({
  name: 'orders.record',
  input: z.object({ seller: partySchema, crates, price: amountSchema }),
  inputConverter: ({ input, services }) =>
    services
      .transaction()
      .addOutput(Order, { buyer: services.me, ...input })
      .addCommand(orders.commands.Place),
  outputConverter: singleState(Order),
});

const decide = z.object({ approved: z.boolean() });

export const placeOrder = defineFlow({
  name: 'orders.place',
  input: z.object({ seller: z.string(), crates }),
  events: { decide },
  startableRemotely: true,
  steps: (steps) =>
    steps
      .open('findSeller', ({ input }) => input.seller)
      .sendAndReceive('askForPrice', amountSchema, ({ input }) => ({ payload: input.crates }))
      .invoke('awaitApproval', waitForEvent('decide', decide))
      .step('checkApproval', ({ awaitApproval }) => {
        if (!awaitApproval.approved) throw new FlowError('The order was declined.', { code: 'DECLINED' });
      })
      .subflow('recordOrder', recordOrder, ({ findSeller, input, askForPrice }) => ({
        seller: findSeller.peer,
        crates: input.crates,
        price: askForPrice,
      })),
});

const quote = defineResponder({
  flow: placeOrder,
  steps: (steps) => steps.receive('wanted', crates).send('quote', ({ wanted }) => ({ payload: priceOf(wanted) })),
});

const acceptOrder = defineResponder({
  flow: recordOrder,
  strategy: typeCheckingResponder(Order),
  checks: [
    ({ tx, peer }) => {
      for (const order of tx.outputsOf(Order)) {
        const { minorUnits, currency } = priceOf(order.crates);
        requireThat('an order comes from its buyer', isSameParty(order.buyer, peer));
        requireThat('the price is ours', order.price.minorUnits === minorUnits && order.price.currency === currency);
      }
    },
  ],
});

export default defineApp({ contracts: [orders], flows: [placeOrder, recordOrder], responders: [quote, acceptOrder] });
