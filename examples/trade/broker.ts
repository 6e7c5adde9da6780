import {
  defineConversation,
  defineFlow,
  partyInput,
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

export const { initiator: broker } = defineConversation({ initiator: { fill: z.object({ order: stateRefSchema }) } });

/** The bond, the payment and the broker's spread move in one transaction, so all do or none does. */
export const settleTrade = defineFlow({
  name: 'trade.settle',
  input: z.object({ buy: stateRefSchema, sell: stateRefSchema, regulator: partyInput() }),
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
      .open('seller', ({ orders }) => orders.sell.data.trader, { role: 'trader' })
      .open('buyer', ({ orders }) => orders.buy.data.trader, { role: 'trader' })
      .send('briefSeller', ({ seller, input }) => ({
        session: seller,
        payload: broker.fill.create({ order: input.sell }),
      }))
      .send('briefBuyer', ({ buyer, input }) => ({ session: buyer, payload: broker.fill.create({ order: input.buy }) }))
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
      // Nobody is told which keys are the broker's.
      .invoke('settle', transact({ identitySync: 'skip' }), ({ input, builder, seller, buyer }) => ({
        builder,
        sessions: [seller, buyer],
        observers: [input.regulator],
      })),
});
