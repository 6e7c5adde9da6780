import { z } from 'zod';
import {
  defineApp,
  defineContract,
  defineFlow,
  defineResponder,
  defineState,
  finalizedTxs,
  partySchema,
  requireThat,
  typeCheckingResponder,
} from '../src/index.js';
import { testNetwork } from './support.js';

/** A record that any parties can share, with a contract that asks little. */
export const Deal = defineState({
  name: 'test.Deal',
  schema: z.object({ parties: z.array(partySchema), text: z.string() }),
  participants: (deal) => deal.parties,
});

export const deals = defineContract({
  name: 'deals',
  states: [Deal],
  commands: {
    Agree: (tx) => requireThat('the text is allowed', !tx.outputsOf(Deal).some(({ text }) => text === 'forbidden')),
  },
});

const entrySchema = z.object({
  parties: z.array(z.string()),
  text: z.string().default('deal'),
  signers: z.array(z.string()).optional(),
  observers: z.array(z.string()).optional(),
  spend: z.string().optional(),
});

export async function dealEntry({ parties, text, signers, observers, spend }, services) {
  const builder = services
    .transaction()
    .addOutput(Deal, { parties: parties.map((name) => services.party(name)), text })
    .addCommand(deals.commands.Agree, { signers: signers?.map((name) => services.party(name)) });
  if (spend) builder.addInput(await services.vault.get(Deal, spend));
  return { builder, observers, meta: { text } };
}

export function dealFlow(options = {}) {
  return defineFlow({
    name: 'test.deal',
    input: z.array(entrySchema),
    inputConverter: ({ input, services }) => Promise.all(input.map((entry) => dealEntry(entry, services))),
    outputConverter: finalizedTxs(),
    ...options,
  });
}

export function dealResponder(options = {}) {
  const refuse = ({ tx, services }) =>
    requireThat(
      'we want it',
      !tx.outputsOf(Deal).some(({ text }) => services.me.name.includes(text.split('not ')[1] ?? '?')),
    );
  return defineResponder({ flow: 'test.deal', strategy: typeCheckingResponder(Deal), checks: [refuse], ...options });
}

/** A deal whose text is `not Bolt` is refused by Bolt. */
export async function dealNetwork({ flow: flowOptions = {}, responder = {}, ...options } = {}) {
  const flow = dealFlow(flowOptions);
  const app = defineApp({ contracts: [deals], flows: [flow], responders: [dealResponder(responder)] });
  const network = await testNetwork({ parties: ['Acme', 'Bolt', 'Cove', 'Dune'], apps: [app], ...options });
  const texts = async (name) => (await network.node(name).vault.query(Deal)).states.map(({ data }) => data.text);
  return { network, flow, app, texts };
}
