import { z } from 'zod';
import { anyPartySchema, defineApp, defineCommand, defineContract, defineFlow } from '../../../src/index.js';
import { defineResponder, defineState, requireThat, singleFinalizedTx } from '../../../src/index.js';
import { simpleResponder } from '../../../src/index.js';
import { testNetwork } from '../../support.js';

/** A record that any keys can share. */
export const Item = defineState({
  name: 'test.Item',
  schema: z.object({ holders: z.array(anyPartySchema), text: z.string() }),
  participants: (item) => item.holders,
});

export const itemContract = (forbidden = 'forbidden') =>
  defineContract({
    name: 'items',
    states: [Item],
    commands: {
      Put: (tx) => requireThat('the text is allowed', !tx.outputsOf(Item).some(({ text }) => text === forbidden)),
      Fix: defineCommand({ schema: z.object({ rate: z.int() }), verify: () => undefined }),
    },
  });

export const items = itemContract();

/** `holders` and `signers` are names or keys. `change` adds whatever else the builder can. */
export function itemBuilder(services, { holders, text = 'item', signers, spend = [], change } = {}) {
  const holderOf = (each) => (typeof each === 'string' ? services.party(each) : each);
  const builder = services
    .transaction()
    .addInput(...spend)
    .addOutput(Item, { holders: holders?.map(holderOf) ?? [services.me], text })
    .addCommand(items.commands.Put, { signers: signers?.map(holderOf) });
  change?.(builder, services);
  return builder;
}

/**
 * A network on which `put` makes an item, and `talk` runs the steps `ours` against the responder `theirs`.
 * Functions cannot be a flow's input, so each run's spec waits in a list.
 */
export async function itemNetwork(options = {}) {
  const { flow = {}, responder = {}, ours, theirs, talker = {}, listener = {}, apps = [], ...rest } = options;
  const specs = [];
  const putFlow = defineFlow({
    name: 'test.put',
    input: z.int(),
    inputConverter: ({ input, services }) => ({
      builder: specs[input].builder?.(services) ?? itemBuilder(services, specs[input]),
      observers: specs[input].observers,
    }),
    outputConverter: singleFinalizedTx(),
    ...flow,
  });
  const talkFlow = defineFlow({
    name: 'test.talk',
    input: z.any(),
    steps: (steps) => (ours ?? ((list) => list))(steps.open('peer', ({ input }) => input.to)),
    ...talker,
  });
  const responders = [defineResponder({ flow: putFlow, strategy: simpleResponder, ...responder })];
  if (theirs || listener.strategy) responders.push(defineResponder({ flow: talkFlow, steps: theirs, ...listener }));
  const appsWith = (contract) => [
    defineApp({ contracts: [contract], flows: [putFlow, talkFlow], responders }),
    ...apps,
  ];
  const network = await testNetwork({ parties: ['Acme', 'Bolt', 'Cove', 'Dune'], apps: appsWith(items), ...rest });
  const states = async (name, filter?) => (await network.node(name).vault.query(Item, filter)).states;
  return {
    network,
    appsWith,
    states,
    put: (name, spec = {}) => network.run(name, putFlow, specs.push(spec) - 1),
    start: (name, spec = {}) => network.node(name).start(putFlow, specs.push(spec) - 1),
    talk: (name, input) => network.run(name, talkFlow, input),
    texts: async (name, filter?) => (await states(name, filter)).map(({ data }) => data.text),
    /** The latest run of a responder. */
    answerOf: async (name, flowName = 'test.talk') =>
      (await network.node(name).flows.list({ name: `${flowName}.responder` })).flows[0],
    sentTo: (name) => network.messages.filter(({ to }) => to.key === network.party(name).key),
  };
}

/** Changes the payload of each message of one type. */
export function tamper(network, type, change) {
  return network.intercept((message) =>
    message.payload?.type === type ? { ...message, payload: change(message.payload, message) } : undefined,
  );
}

export const sessionId = (index) => `00000000-0000-7000-8000-${String(index).padStart(12, '0')}.1`;
