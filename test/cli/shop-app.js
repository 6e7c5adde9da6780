import process from 'node:process';
import { z } from 'zod';
import { defineApp, defineContract, defineFlow, defineState, partySchema, requireThat } from 'partiture-ts';
import { transact, waitForEvent } from 'partiture-ts';

/** Which edit a developer has made to this app. */
const { EDIT } = process.env;
const added = { optional: { note: z.string().optional() }, default: { note: z.string().default('') } }[EDIT];

const Invoice = defineState({
  name: 'shop.Invoice',
  schema: z.object({ seller: partySchema, total: z.int(), ...added }),
  participants: (invoice) => [invoice.seller],
  indexes: EDIT ? [] : ['total'],
});

// No lock shows this number, since it is outside the rule.
const limit = EDIT === 'limit' ? 5_000 : 10_000;

const shop = defineContract({
  name: 'shop',
  states: [Invoice],
  commands: { Issue: (tx) => requireThat('it is within the limit', tx.outputsOf(Invoice)[0].total <= limit) },
});

const issue = defineFlow({
  name: 'shop.issue',
  input: z.object({ total: z.int() }),
  startableRemotely: true,
  steps: (steps) =>
    (EDIT === 'step' ? steps.step('limit', () => limit) : steps)
      .invoke('issue', transact(), ({ input, services }) =>
        services
          .transaction()
          .addOutput(Invoice, { seller: services.me, ...input })
          .addCommand(shop.commands.Issue),
      )
      .invoke('approval', waitForEvent('approve', z.object({})))
      .output(() => 'approved'),
});

export default defineApp({ contracts: [shop], flows: [issue] });
