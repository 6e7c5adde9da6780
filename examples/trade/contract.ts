import {
  amountSchema,
  anyPartySchema,
  defineContract,
  defineState,
  partySchema,
  requireOnlyChanges,
  requireThat,
} from 'partiture-ts';
import { z } from 'zod';

export const Bond = defineState({
  name: 'trade.Bond',
  schema: z.object({ issuer: partySchema, name: z.string(), owner: anyPartySchema }),
  participants: (bond) => [bond.owner],
  owner: (bond) => bond.owner,
});

export const bondContract = defineContract({
  name: 'bond',
  states: [Bond],
  commands: {
    Issue: (tx, command) => {
      requireThat('issuing consumes no bond', tx.inputsOf(Bond).length === 0);
      for (const { issuer } of tx.outputsOf(Bond)) requireThat('the issuer signs', command.isSignedBy(issuer));
    },
    Move: (tx, command) => {
      const [[before, ...others], [after, ...more]] = [tx.inputsOf(Bond), tx.outputsOf(Bond)];
      requireThat('a bond moves', before !== undefined && after !== undefined);
      requireThat('only one moves', others.length + more.length === 0);
      // A party's name is only a label: its key says who it is.
      requireOnlyChanges(before, after, ['owner', 'issuer.name']);
      requireThat('its owner signs', command.isSignedBy(before.owner));
    },
  },
});

/** A trader's consent to one trade. The trade consumes it, so the notary lets the broker use it only once. */
export const Order = defineState({
  name: 'trade.Order',
  schema: z.object({
    trader: partySchema,
    broker: partySchema,
    side: z.enum(['buy', 'sell']),
    bond: z.string(),
    price: amountSchema,
    /** Whose bond and whose cash the trader takes. */
    issuer: partySchema,
  }),
  participants: (order) => [order.trader, order.broker],
});

export const orderContract = defineContract({
  name: 'order',
  states: [Order],
  commands: {
    Place: (tx, command) => {
      requireThat('placing consumes no order', tx.inputsOf(Order).length === 0);
      for (const { trader } of tx.outputsOf(Order)) requireThat('the trader signs', command.isSignedBy(trader));
    },
    Close: (tx, command) => {
      requireThat('closing makes no order', tx.outputsOf(Order).length === 0);
      for (const { trader } of tx.inputsOf(Order)) requireThat('the trader signs', command.isSignedBy(trader));
    },
  },
});
