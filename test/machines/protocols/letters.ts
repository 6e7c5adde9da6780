import { z } from 'zod';
import { anyPartySchema, defineApp, defineContract, defineFlow, defineResponder } from '../../../src/index.js';
import { defineState, singleFinalizedTx, typeCheckingResponder } from '../../../src/index.js';
import { NetworkMap } from '../../../src/ledger/network/network-map.js';
import { testNetwork } from '../../support.js';

const parties = z.array(anyPartySchema);

/** A record whose type names each kind of party. */
export const Letter = defineState({
  name: 'test.Letter',
  schema: z.object({ asked: parties, told: parties, watchers: parties, text: z.string() }),
  participants: ({ asked, told }) => [...asked, ...told],
  onlyTold: ({ told }) => told,
  observers: ({ watchers }) => watchers,
});

export const letters = defineContract({ name: 'letters', states: [Letter], commands: { Write() {} } });

export function letterData(services, { asked = [], told = [], watchers = [], text = 'letter' }) {
  const named = (list) => list.map((each) => (typeof each === 'string' ? services.party(each) : each));
  return { asked: [services.me, ...named(asked)], told: named(told), watchers: named(watchers), text };
}

/** `also` is a second letter. With `timed`, the transaction needs the notary though it spends nothing. */
export async function letterBuilder(services, { signers = [], spend, timed, also, ...letter }) {
  const builder = services
    .transaction()
    .addOutput(Letter, letterData(services, letter))
    .addCommand(letters.commands.Write, { signers: [services.me, ...signers.map((name) => services.party(name))] });
  if (also) builder.addOutput(Letter, letterData(services, also));
  if (spend) builder.addInput(await services.vault.get(Letter, spend));
  return timed ? builder.setTimeWindow({ from: services.now() }) : builder;
}

/** A network on which Acme writes letters. `calls` lists each run of a responder's check and of its `afterFinality`. */
export async function letterNetwork({ flow: flowOptions = {}, responder = {}, apps = [], ...options } = {}) {
  const declared = {
    inputConverter: async ({ input: { observers, awaitDelivery, ...spec }, services }) => ({
      builder: await letterBuilder(services, spec),
      observers,
      awaitDelivery,
    }),
    outputConverter: singleFinalizedTx(),
  };
  const flow = defineFlow({ name: 'test.write', input: z.any(), ...(!flowOptions.steps && declared), ...flowOptions });
  const calls = [];
  const note = (what) => (args) => void calls.push(`${args.services.me.name.slice(2, 6)} ${what} ${args.role}`);
  const appsWith = (given) => {
    const { checks = [], ...rest } = given;
    const form = rest.steps ? {} : { strategy: typeCheckingResponder(Letter) };
    const hooks = { checks: [note('checks'), ...checks], afterFinality: note('records') };
    const responders = [defineResponder({ flow, ...form, ...hooks, ...rest })];
    return [defineApp({ contracts: [letters], flows: [flow], responders }), ...apps];
  };
  const network = await testNetwork({
    parties: ['Acme', 'Bolt', 'Cove', 'Dune'],
    apps: appsWith(responder),
    ...options,
  });
  const acme = () => network.node('Acme');
  return {
    network,
    appsWith,
    callsOn: (name) => calls.filter((call) => call.startsWith(name)).map((call) => call.slice(5)),
    start: (spec) => acme().start(flow, spec),
    /** Gives the transaction, and fails unless the flow ends with no time passing. */
    async write(spec) {
      const run = await acme().start(flow, spec);
      return network.until(run.result, 0);
    },
    texts: async (name) => (await network.node(name).vault.query(Letter)).states.map(({ data }) => data.text),
    owed: async () => (await acme().deliveries({})).deliveries,
    outcomes: async () =>
      (await acme().flows.list({ name: 'partiture.deliver' })).flows.map(
        ({ output, status }) => output?.outcome ?? status,
      ),
    mapWithout(name) {
      const { id, members } = network.map;
      return new NetworkMap({ id, members: members.filter(({ party }) => party.key !== network.party(name).key) });
    },
  };
}
