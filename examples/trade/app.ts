import {
  amount,
  defineApp,
  defineFlow,
  defineResponder,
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
  input: z.object({ to: z.string(), name: z.string() }),
  startableRemotely: true,
  inputConverter: ({ input, services }) =>
    services
      .transaction()
      .addOutput(Bond, { issuer: services.me, name: input.name, owner: services.party(input.to) })
      .addCommand(bondContract.commands.Issue, { signers: [services.me] }),
  outputConverter: singleState(Bond),
});

export const placeOrder = defineFlow({
  name: 'trade.order',
  input: z.object({
    broker: z.string(),
    side: z.enum(['buy', 'sell']),
    bond: z.string(),
    price: z.string(),
    currency: z.string(),
    issuer: z.string(),
  }),
  startableRemotely: true,
  inputConverter: ({ input: { broker, side, bond, price, currency, issuer }, services }) => {
    const parties = { trader: services.me, broker: services.party(broker), issuer: services.party(issuer) };
    return services
      .transaction()
      .addOutput(Order, { ...parties, side, bond, price: amount(price, currency) })
      .addCommand(orderContract.commands.Place, { signers: [services.me] });
  },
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
