import { z } from 'zod';
import { defineApp, defineContract, defineFlow, defineState, partySchema, singleState } from '../src/index.js';
import type { Node } from '../src/index.js';

const Ticket = defineState({
  name: 'test.Ticket',
  schema: z.object({ holder: partySchema }),
  participants: (ticket) => [ticket.holder],
});
const tickets = defineContract({ name: 'tickets', states: [Ticket], commands: { Any: () => undefined } });

export const issue = defineFlow({
  name: 'test.issue',
  input: z.null(),
  inputConverter: ({ services }) =>
    services.transaction().addOutput(Ticket, { holder: services.me }).addCommand(tickets.commands.Any),
  outputConverter: singleState(Ticket),
});

/** It takes a ticket that has been spent too, which only the notary then refuses. */
export const spend = defineFlow({
  name: 'test.spend',
  input: z.string(),
  inputConverter: async ({ input, services }) =>
    services
      .transaction()
      .addInput(await services.vault.get(Ticket, input))
      .addCommand(tickets.commands.Any, { signers: [services.me] }),
  processOutput: () => null,
});

export const spending = defineApp({ contracts: [tickets], flows: [issue, spend] });

/** Has the notary sign once, and gives the ref that it then holds as spent. */
export async function spendOne(node: Node): Promise<string> {
  const { ref } = await (await node.start(issue, null)).result;
  await (
    await node.start(spend, ref)
  ).result;
  return ref;
}
