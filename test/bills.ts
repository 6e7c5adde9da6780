// One app in three releases. The second adds a field and a stricter rule, and the third renames a field and retires the first.
import {
  defineApp,
  defineContract,
  defineFlow,
  defineResponder,
  defineState,
  isSameParty,
  partySchema,
  requireThat,
  singleState,
  typeCheckingResponder,
  waitForEvent,
} from 'partiture-ts';
import { z } from 'zod';

const first = z.object({ seller: partySchema, buyer: partySchema, watchers: z.array(partySchema), pounds: z.int() });
const second = first.extend({ order: z.string().nullable() });
const third = second.omit({ pounds: true }).extend({ pence: z.int() });

export const Bill1 = defineState({
  name: 'bills.Bill',
  schema: first,
  participants: (bill) => [bill.seller, bill.buyer],
  observers: (bill) => bill.watchers,
});
export const Bill2 = defineState({
  ...Bill1,
  version: 2,
  previous: Bill1,
  schema: second,
  upgrade: (bill) => ({ ...bill, order: null }),
});
export const Bill3 = defineState({
  ...Bill2,
  version: 3,
  previous: Bill2,
  schema: third,
  upgrade: ({ pounds, ...bill }) => ({ ...bill, pence: 100 * pounds }),
  downgrade: ({ pence, ...bill }) => ({ ...bill, pounds: Math.floor(pence / 100) }),
  indexes: ['pence'],
});

function commands(Bill, penceOf, limitPence) {
  return {
    Issue(tx) {
      requireThat('nothing is consumed', tx.inputs.length === 0);
      requireThat(
        'it is within the limit',
        tx.outputsOf(Bill).every((bill) => penceOf(bill) <= limitPence),
      );
    },
    Sell(tx) {
      const [[before], [after]] = [tx.inputsOf(Bill), tx.outputsOf(Bill)];
      requireThat('the debt stays', penceOf(before) === penceOf(after) && isSameParty(before.buyer, after.buyer));
    },
  };
}

const inPounds = ({ pounds }) => 100 * pounds;
export const bills1 = defineContract({ name: 'bills', states: [Bill1], commands: commands(Bill1, inPounds, Infinity) });
export const bills2 = defineContract({
  name: 'bills',
  version: 2,
  previous: bills1,
  states: [Bill2],
  commands: commands(Bill2, inPounds, 500_000),
});
export const bills3 = defineContract({
  name: 'bills',
  version: 3,
  previous: bills2,
  retired: [1],
  states: [Bill3],
  commands: commands(Bill3, ({ pence }) => pence, 500_000),
});

function release(contract, fieldsOf) {
  const [Bill] = contract.states;
  const inCommonVersion = async (services, builder) =>
    builder.setVersion(contract, await services.commonVersion(contract, builder.participants));
  const issue = defineFlow({
    name: 'bills.issue',
    startableRemotely: true,
    input: z.object({
      buyer: z.string(),
      pounds: z.int(),
      order: z.string().optional(),
      watchers: z.array(z.string()).default([]),
      newest: z.boolean().optional(),
    }),
    inputConverter({ input, services }) {
      const parties = { seller: services.me, buyer: services.party(input.buyer) };
      const bill = { ...parties, watchers: input.watchers.map((name) => services.party(name)), ...fieldsOf(input) };
      const builder = services.transaction().addOutput(Bill, bill).addCommand(contract.commands.Issue);
      return input.newest ? builder : inCommonVersion(services, builder);
    },
    outputConverter: singleState(Bill),
  });
  const sale = defineFlow({
    name: 'bills.sale',
    input: z.object({ bill: z.any(), to: z.string() }),
    inputConverter: ({ input: { bill, to }, services }) =>
      inCommonVersion(
        services,
        services
          .transaction()
          .addInput(bill)
          .addOutput(Bill, { ...bill.data, seller: services.party(to) })
          .addCommand(contract.commands.Sell),
      ),
    outputConverter: singleState(Bill),
  });
  // It can wait with a state in its checkpoint.
  const sell = defineFlow({
    name: 'bills.sell',
    startableRemotely: true,
    input: z.object({ ref: z.string(), to: z.string(), waits: z.boolean().optional() }),
    steps: (steps) =>
      steps
        .step('bill', ({ input, services }) => services.vault.one(Bill, { refs: [input.ref], status: 'all' }))
        .invoke('go', waitForEvent('go', z.object({})), () => undefined, { when: ({ input }) => input.waits === true })
        .subflow('sold', sale, ({ bill, input }) => ({ bill, to: input.to })),
  });
  const responders = [issue, sale].map((flow) => defineResponder({ flow, strategy: typeCheckingResponder(Bill) }));
  return { issue, sell, apps: [defineApp({ contracts: [contract], flows: [issue, sale, sell], responders })] };
}

export const releases = [
  release(bills1, ({ pounds }) => ({ pounds })),
  release(bills2, ({ pounds, order = null }) => ({ pounds, order })),
  release(bills3, ({ pounds, order = null }) => ({ pence: 100 * pounds, order })),
];
