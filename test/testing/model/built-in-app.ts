import { readdirSync } from 'node:fs';
import path from 'node:path';
import { z } from 'zod';
import * as api from '../../../src/index.js';
import { defineContract, defineFlow, defineResponder, defineState, partySchema } from '../../../src/index.js';

// An app that uses every machine of the library, each in as few steps as it can.

const schema = z.object({ parties: z.array(partySchema), owner: partySchema, text: z.string() });
const traits = { schema, participants: (pact) => pact.parties, owner: (pact) => pact.owner };
export const Pact = defineState({ name: 'test.Pact', ...traits });
const NewPact = defineState({ name: 'test.NewPact', ...traits });

const pactsThatForbid = (text: string) =>
  defineContract({
    name: 'pacts',
    states: [Pact],
    commands: {
      Make: (tx) => api.requireThat('the text is allowed', !tx.outputsOf(Pact).some((pact) => pact.text === text)),
      Vouch: () => undefined,
    },
  });
const pacts = pactsThatForbid('forbidden');
const newPacts = defineContract({
  name: 'newPacts',
  states: [NewPact],
  commands: { Make: () => undefined },
  upgrades: [api.defineUpgrade({ name: 'renew', from: Pact, to: NewPact, convert: (pact) => pact })],
});

const terms = z.object({
  parties: z.array(z.string()).default(['Acme', 'Bolt']),
  owner: z.string().default('Acme'),
  signers: z.array(z.string()).optional(),
  /** Whether any one of the signers is enough. */
  byVote: z.boolean().optional(),
  observers: z.array(z.string()).optional(),
  awaitDelivery: z.boolean().optional(),
  text: z.string().default('pact'),
  spend: z.string().optional(),
  attachment: z.string().optional(),
  notary: z.string().optional(),
  window: z.object({ from: z.string().optional(), until: z.string().optional() }).optional(),
});

async function builderOf({ parties, owner, signers, byVote, text, spend, attachment, notary, window }, services) {
  const party = (name) => services.party(name);
  const builder = services
    .transaction()
    .addOutput(Pact, { parties: parties.map(party), owner: party(owner), text })
    .addCommand(pacts.commands.Make, {
      signers: byVote
        ? [
            api.compositeKey(
              signers.map((name) => party(name).key),
              1,
            ),
          ]
        : signers?.map(party),
    });
  if (spend) builder.addInput(await services.vault.get(Pact, spend));
  if (attachment) builder.addAttachment(attachment);
  if (notary) builder.setNotary(party(notary));
  if (window) builder.setTimeWindow(window);
  return builder;
}

const entriesOf = ({ input, services }) =>
  Promise.all(
    input.map(async (each) => ({
      builder: await builderOf(each, services),
      observers: each.observers,
      awaitDelivery: each.awaitDelivery,
    })),
  );

/** One call of each function of the package that makes machines. */
export const made = {
  externalCall: api.externalCall(
    ({ failures }, { services }) => {
      if (Date.parse(services.now()) % 60_000 < failures * 1_000) throw new Error('The other system is down.');
    },
    { retries: 1 },
  ),
  typeCheckingResponder: api.typeCheckingResponder(Pact),
  sideBySideTxStrategy: api.sideBySideTxStrategy(),
  transact: api.transact(),
  receiveStates: api.receiveStates(Pact),
  defineOracle: api.defineOracle({
    name: 'test.oracle',
    command: pacts.commands.Vouch,
    reveal: { timeWindow: true },
    check: ({ tx }) => api.requireThat('there is no deadline', tx.all('timeWindow').length === 0),
  }),
  notaryChangeApp: api.notaryChangeApp(),
  contractUpgradeApp: api.contractUpgradeApp(),
};

/** The modules of all built-in protocols. */
export function importProtocols(): Promise<object[]> {
  const folder = path.resolve(import.meta.dirname, '../../../src/machines/protocols');
  const files = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((file) => file.endsWith('.ts'));
  return Promise.all(files.map((file) => import(path.join(folder, file))));
}

const declared = { input: z.array(terms), inputConverter: entriesOf, outputConverter: api.finalizedTxs() };
export const agree = defineFlow({ name: 'test.agree', ...declared });
export const agreeSideBySide = defineFlow({ name: 'test.side', ...declared, txStrategy: made.sideBySideTxStrategy });

const toBolt = (steps) => steps.open('session', () => 'Bolt');
const same = ({ session }) => ({ session });

/** The participant hears of it only at finality. */
export const impose = defineFlow({
  name: 'test.impose',
  input: terms,
  steps: (steps) =>
    toBolt(steps)
      .step('builder', async ({ input, services }) => (await builderOf(input, services)).sealed())
      .invoke('tx', api.signInitialTx, ({ builder }) => ({ builder }))
      .invoke('final', api.finalize, ({ tx, session }) => ({ tx, sessions: [session] })),
});

export const vouched = defineFlow({
  name: 'test.vouched',
  input: terms,
  steps: (steps) =>
    steps
      .step('builder', async ({ input, services }) => (await builderOf(input, services)).sealed())
      .invoke('tx', api.signInitialTx, ({ builder, services }) => ({
        builder: builder.copy().addCommand(pacts.commands.Vouch, { signers: [services.party('Bolt')] }),
      }))
      .invoke('signed', made.defineOracle.requestSignature, ({ tx }) => ({ tx, oracle: 'Bolt' }))
      .invoke('other', made.transact, ({ builder }) => builder),
});

export const show = defineFlow({
  name: 'test.show',
  input: z.object({ state: z.string(), tx: z.string() }),
  steps: (steps) =>
    toBolt(steps)
      .step('found', ({ input, services }) =>
        Promise.all([services.vault.get(Pact, input.state), services.findTransaction(input.tx)]),
      )
      .invoke('states', api.sendStates, ({ session, found }) => ({ session, states: [found[0]] }))
      .invoke('tx', api.sendTransaction, ({ session, found }) => ({ session, tx: found[1] })),
});

export const introduce = defineFlow({
  name: 'test.introduce',
  input: z.object({}),
  steps: (steps) =>
    toBolt(steps)
      .invoke('keys', api.swapIdentities, same)
      .invoke('sync', api.syncIdentities, ({ session, keys }) => ({ session, parties: [keys.ours] })),
});

export const call = defineFlow({
  name: 'test.call',
  input: z.object({ failures: z.int() }),
  machine: made.externalCall,
});

export const app = api.defineApp({
  include: [api.accountsApp, made.notaryChangeApp, made.contractUpgradeApp],
  contracts: [pacts, newPacts],
  flows: [agree, agreeSideBySide, impose, vouched, show, introduce, call],
  responders: [
    defineResponder({
      flow: agree,
      strategy: made.typeCheckingResponder,
      checks: [({ tx }) => api.requireThat('we want it', !tx.outputsOf(Pact).some(({ text }) => text === 'unwanted'))],
      afterFinality: () => undefined,
    }),
    defineResponder({ flow: agreeSideBySide, machine: api.simpleResponder }),
    defineResponder({ flow: impose, machine: api.receiveFinality }),
    made.defineOracle.responder,
    defineResponder({
      flow: show,
      steps: (steps) => steps.invoke('states', made.receiveStates, same).invoke('tx', api.receiveTransaction, same),
    }),
    defineResponder({
      flow: introduce,
      steps: (steps) => steps.invoke('keys', api.swapIdentities, same).invoke('sync', api.receiveIdentities, same),
    }),
  ],
});

/** For a node that finds a transaction invalid which the others took. */
export const strictApp = {
  ...app,
  contracts: app.contracts.map((each) => (each === pacts ? pactsThatForbid('dubious') : each)),
};

/** For a node that decides by a review. */
export const reviewingApp = {
  ...app,
  responders: [
    defineResponder({
      flow: agree,
      version: 2,
      strategy: api.typeCheckingResponder(Pact, {
        review: (steps) => steps.step('accepted', ({ proposal }) => proposal.tx.outputsOf(Pact)[0].text !== 'declined'),
      }),
      checks: [({ tx }) => tx.outputsOf(Pact)[0].text !== 'unwanted'],
    }),
  ],
};

/** For a node whose flow asks a hook before it serves. */
export const guardedApp = (mayServe) => ({ ...app, flows: [defineFlow({ name: agree.name, ...declared, mayServe })] });

/** For a node that takes no pacts. */
export const pickyApp = {
  ...app,
  responders: [defineResponder({ flow: agree, strategy: api.typeCheckingResponder(NewPact) })],
};

/** For a node that records what it is sent, and signs nothing. */
export const passiveApp = {
  ...app,
  responders: [defineResponder({ flow: agree, version: 3, machine: api.receiveFinality })],
};
