import {
  defineFlow,
  defineTxStrategy,
  entrySteps,
  isSameParty,
  receiveStates,
  requestKey,
  requireThat,
  stateRefSchema,
  subtractAmount,
  sumAmounts,
  transact,
} from 'partiture-ts';
import { z } from 'zod';
import { Cash, cashContract } from '../cash/app.js';
import { Bond, bondContract, Order, orderContract } from './contract.js';

/** The default strategy, but it briefs the regulator, and tells nobody which keys are the broker's. */
const regulatedStrategy = defineTxStrategy('regulatedStrategy', (steps) =>
  steps
    .use(entrySteps.signInitialTx)
    .use(entrySteps.createSessions)
    .send('BRIEF_REGULATOR', ({ entry: { sessions, observers } }) => ({
      session: sessions.filter(({ peer }) => observers.some((observer) => isSameParty(observer, peer))),
      payload: { order: null },
    }))
    .use(entrySteps.gatherSignatures)
    .use(entrySteps.verifySignatures)
    .use(entrySteps.finalize),
);

/** The bond, the payment and the broker's spread move in one transaction, so all do or none does. */
export const settleTrade = defineFlow({
  name: 'trade.settle',
  input: z.object({ buy: stateRefSchema, sell: stateRefSchema, regulator: z.string() }),
  startableRemotely: true,
  steps: (steps) =>
    steps
      .step('orders', async ({ input, services }) => {
        const buy = await services.vault.one(Order, { refs: [input.buy], where: { side: 'buy' } });
        const sell = await services.vault.one(Order, { refs: [input.sell], where: { side: 'sell' } });
        requireThat('the bid covers the ask', buy.data.price.minorUnits >= sell.data.price.minorUnits);
        await services.vault.lock(buy, sell);
        return { buy, sell };
      })
      .open('seller', ({ orders }) => orders.sell.data.trader)
      .open('buyer', ({ orders }) => orders.buy.data.trader)
      .send('briefSeller', ({ seller, input }) => ({ session: seller, payload: { order: input.sell } }))
      .send('briefBuyer', ({ buyer, input }) => ({ session: buyer, payload: { order: input.buy } }))
      .invoke('sellerKey', requestKey, ({ seller }) => ({ session: seller }))
      .invoke('buyerKey', requestKey, ({ buyer }) => ({ session: buyer }))
      .invoke('bonds', receiveStates(Bond), ({ seller }) => ({ session: seller }))
      .invoke('coins', receiveStates(Cash), ({ buyer }) => ({ session: buyer }))
      .step('builder', ({ services, orders: { buy, sell }, sellerKey, buyerKey, bonds, coins }) => {
        const { issuer, price: bid } = buy.data;
        const offered = sumAmounts(
          coins.map(({ data }) => data.amount),
          bid.currency,
        );
        const shares = [
          { owner: sellerKey, amount: sell.data.price },
          { owner: services.freshIdentity(), amount: subtractAmount(bid, sell.data.price) },
          { owner: buyerKey, amount: subtractAmount(offered, bid) },
        ];
        const builder = services.transaction().addInput(buy, sell, ...bonds, ...coins);
        for (const { data } of bonds) builder.addOutput(Bond, { ...data, owner: buyerKey });
        for (const share of shares) if (share.amount.minorUnits > 0) builder.addOutput(Cash, { issuer, ...share });
        return builder
          .addCommand(orderContract.commands.Close, { signers: [buy.data.trader, sell.data.trader] })
          .addCommand(bondContract.commands.Move, { signers: bonds.map(({ data }) => data.owner) })
          .addCommand(cashContract.commands.Move, { signers: coins.map(({ data }) => data.owner) });
      })
      .invoke('settle', transact({ txStrategy: regulatedStrategy }), ({ input, builder, seller, buyer }) => ({
        builder,
        sessions: [seller, buyer],
        observers: [input.regulator],
      })),
});
