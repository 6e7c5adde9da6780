import { z } from 'zod';
import {
  amount,
  amountSchema,
  defineApp,
  defineContract,
  defineFlow,
  defineResponder,
  defineState,
  outputStates,
  partySchema,
  requireThat,
  singleState,
  stateRefSchema,
  typeCheckingResponder,
  type Node,
} from '../src/index.js';
import type { Lane } from './lanes.js';

export const IN_FLIGHT = 64;

export const Loan = defineState({
  name: 'bench.Loan',
  schema: z.object({
    lender: partySchema,
    borrower: partySchema,
    number: z.int(),
    revision: z.int(),
    owed: amountSchema,
  }),
  participants: (loan) => [loan.lender, loan.borrower],
  indexes: ['number'],
});

export const loans = defineContract({
  name: 'bench',
  states: [Loan],
  commands: {
    Open: (tx) => requireThat('nothing is consumed', tx.inputs.length === 0),
    Revise: (tx, command) => {
      const [[before], [after]] = [tx.inputsOf(Loan), tx.outputsOf(Loan)];
      requireThat('one loan is revised', tx.inputs.length === 1 && tx.outputs.length === 1 && !!before && !!after);
      requireThat('the revision rises', after.revision === before.revision + 1);
      requireThat('both sign', command.isSignedBy(before.lender) && command.isSignedBy(before.borrower));
    },
  },
});

/** One entry for each loan. */
export const open = defineFlow({
  name: 'bench.open',
  input: z.object({ count: z.int() }),
  inputConverter: ({ input, services }) =>
    Array.from({ length: input.count }, (_, number) => {
      const loan = {
        lender: services.me,
        borrower: services.party('Bolt'),
        number,
        revision: 0,
        owed: amount(100, 'GBP'),
      };
      return services.transaction().addOutput(Loan, loan).addCommand(loans.commands.Open);
    }),
  outputConverter: outputStates(Loan),
});

/** The transaction that is counted: one input, one output, both sign, and the notary. It ends once both have recorded it. */
export const revise = defineFlow({
  name: 'bench.revise',
  input: z.object({ ref: stateRefSchema }),
  inputConverter: async ({ input, services }) => {
    const loan = await services.vault.get(Loan, input.ref);
    requireThat('the loan is known', loan !== undefined);
    return services
      .transaction()
      .addInput(loan)
      .addOutput(Loan, { ...loan.data, revision: loan.data.revision + 1 })
      .addCommand(loans.commands.Revise);
  },
  outputConverter: singleState(Loan),
});

export const app = defineApp({
  contracts: [loans],
  flows: [open, revise],
  responders: [open, revise].map((flow) => defineResponder({ flow, strategy: typeCheckingResponder(Loan) })),
});

/** Each lane revises a loan of its own, again and again. */
export async function loanLanes(node: Node, count: number): Promise<Lane[]> {
  const opened = await (await node.start(open, { count })).result;
  return opened.map(({ ref }) => async () => {
    ({ ref } = await (await node.start(revise, { ref })).result);
  });
}
