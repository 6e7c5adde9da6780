import {
  amount,
  defineApp,
  defineFlow,
  defineResponder,
  partyInput,
  singleFinalizedTx,
  singleState,
  stateRefSchema,
  typeCheckingResponder,
} from 'partiture-ts';
import { z } from 'zod';
import cash, { signsNothing } from '../cash/app.js';
import { settleTrade } from './broker.js';
import { Bond, bondContract, Order, orderContract } from './contract.js';
import { respondToTrade } from './trader.js';

export { Bond, Order, settleTrade };

export const issueBond = defineFlow({
  name: 'trade.issueBond',
  input: z.object({ to: partyInput(), name: z.string() }),
  startableRemotely: true,
  inputConverter: ({ input, services }) =>
    services
      .transaction()
      .addOutput(Bond, { issuer: services.me, name: input.name, owner: input.to })
      .addCommand(bondContract.commands.Issue, { signers: [services.me] }),
  outputConverter: singleState(Bond),
});

export const placeOrder = defineFlow({
  name: 'trade.order',
  input: z.object({
    broker: partyInput(),
    side: z.enum(['buy', 'sell']),
    bond: z.string(),
    price: z.string(),
    currency: z.string(),
    issuer: partyInput(),
  }),
  startableRemotely: true,
  inputConverter: ({ input: { price, currency, ...terms }, services }) =>
    services
      .transaction()
      .addOutput(Order, { ...terms, trader: services.me, price: amount(price, currency) })
      .addCommand(orderContract.commands.Place, { signers: [services.me] }),
  outputConverter: singleState(Order),
});

export const cancelOrder = defineFlow({
  name: 'trade.cancel',
  input: z.object({ order: stateRefSchema }),
  startableRemotely: true,
  inputConverter: async ({ input, services }) =>
    services
      .transaction()
      .addInput(await services.vault.one(Order, { refs: [input.order] }))
      .addCommand(orderContract.commands.Close, { signers: [services.me] }),
  outputConverter: singleFinalizedTx(),
});

export default defineApp({
  include: [cash],
  contracts: [bondContract, orderContract],
  flows: [issueBond, placeOrder, cancelOrder, settleTrade],
  responders: [
    respondToTrade,
    ...[issueBond, placeOrder, cancelOrder].map((flow) =>
      defineResponder({ flow, strategy: typeCheckingResponder(Bond, Order), checks: [signsNothing] }),
    ),
  ],
});
