import {
  amountSchema,
  anyPartySchema,
  defineCommand,
  defineContract,
  defineState,
  isSameParty,
  partySchema,
  requireThat,
  sumAmounts,
  type Command,
  type DataFrom,
  type ResolvedTransaction,
} from 'partiture-ts';
import { z } from 'zod';

/** A claim on its issuer. Only the owner is told of it. */
export const Cash = defineState({
  name: 'cash.Cash',
  schema: z.object({ issuer: partySchema, owner: anyPartySchema, amount: amountSchema }),
  participants: (cash) => [cash.owner],
  owner: (cash) => cash.owner,
  amount: (cash) => cash.amount,
});

type Coin = DataFrom<typeof Cash>;

/** The rules of every command. Gives one of the coins, and how much more comes out than went in. */
function checkCoins(tx: ResolvedTransaction, command: Command): { coin: Coin; growth: number } {
  const [inputs, outputs] = [tx.inputsOf(Cash), tx.outputsOf(Cash)];
  const coin = inputs[0] ?? outputs[0];
  requireThat('there is cash', coin !== undefined);
  requireThat('there is one cash command', tx.commands.filter(({ contract }) => contract === 'cash').length === 1);
  for (const { issuer, amount } of [...inputs, ...outputs]) {
    requireThat('all cash has one issuer', isSameParty(issuer, coin.issuer));
    requireThat('all cash has one currency', amount.currency === coin.amount.currency);
    requireThat('no coin is worth nothing', amount.minorUnits > 0);
  }
  for (const { owner } of inputs) requireThat('each owner signs', command.isSignedBy(owner));
  const total = (coins: Coin[]) =>
    sumAmounts(
      coins.map(({ amount }) => amount),
      coin.amount.currency,
    ).minorUnits;
  return { coin, growth: total(outputs) - total(inputs) };
}

export const cashContract = defineContract({
  name: 'cash',
  states: [Cash],
  commands: {
    Issue: (tx, command) => {
      requireThat('issuing consumes no cash', tx.inputsOf(Cash).length === 0);
      requireThat('the issuer signs', command.isSignedBy(checkCoins(tx, command).coin.issuer));
    },
    Move: (tx, command) => requireThat('as much comes out as went in', checkCoins(tx, command).growth === 0),
    Redeem: defineCommand({
      schema: amountSchema,
      verify(tx, command) {
        const { coin, growth } = checkCoins(tx, command);
        const { currency, minorUnits } = command.data;
        requireThat('the amount leaves the ledger', currency === coin.amount.currency && growth === -minorUnits);
        requireThat('the amount is not zero', minorUnits > 0);
        requireThat('the issuer signs', command.isSignedBy(coin.issuer));
      },
    }),
  },
});
