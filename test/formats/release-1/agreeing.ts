import { defineApp, defineFlow, defineOracle, defineResponder, finalize, receiveFinality } from 'partiture-ts';
import { receiveIdentities, receiveStates, receiveTransaction, requireThat, sendStates } from 'partiture-ts';
import { sendTransaction, sideBySideTxStrategy, signInitialTx, simpleResponder } from 'partiture-ts';
import {
  peerVersion,
  outputStates,
  swapIdentities,
  syncIdentities,
  transact,
  typeCheckingResponder,
  waitForEvent,
} from 'partiture-ts';
import type { Services, Session, SignedTransaction, TransactionBuilder } from 'partiture-ts';
import { z } from 'zod';
import { Pact, pacts } from './contracts.js';

// Flows that use each built-in strategy and protocol.

const terms = z.object({
  label: z.string(),
  parties: z.array(z.string()).default(['Acme', 'Bolt']),
  signers: z.array(z.string()).optional(),
  observers: z.array(z.string()).optional(),
  /** Adds a fresh key of this node to the parties. */
  confidential: z.boolean().optional(),
  spend: z.string().optional(),
  attachment: z.string().optional(),
  notary: z.string().optional(),
  from: z.string().optional(),
});

async function builderOf(given: z.output<typeof terms>, services: Services): Promise<TransactionBuilder> {
  const { label, signers, confidential, spend, attachment, notary, from } = given;
  const party = (name: string) => services.party(name);
  const parties = [...given.parties.map(party), ...(confidential ? [services.freshIdentity()] : [])];
  const builder = services
    .transaction()
    .addOutput(Pact, { label, parties })
    .addCommand(pacts.commands.Make, { signers: signers?.map(party) });
  if (spend) builder.addInput(await pactAt(spend, services));
  else builder.setNotary(party(notary ?? 'Notary'));
  if (attachment) builder.addAttachment(attachment);
  if (from) builder.setTimeWindow({ from });
  return builder.sealed();
}

async function pactAt(ref: string, services: Services) {
  const pact = await services.vault.get(Pact, ref);
  if (!pact) throw new Error(`There is no pact ${ref}.`);
  return pact;
}

/** A hook that reads the database, so that a flow can be stored in the midst of it. */
async function consult({ services }: { services: Services }): Promise<void> {
  await services.vault.count(Pact);
}

const same = ({ session }: { session: Session }) => ({ session });
const made = ({ id, tx }: SignedTransaction) => ({ id, outputs: tx.outputs });

const hooks = {
  initialize: consult,
  postProcessInput: consult,
  afterSessions: consult,
  afterEntry: consult,
  afterAll: consult,
  onStrategyFailure: consult,
};

const agree = defineFlow({
  name: 'frozen.agree',
  input: terms,
  ...hooks,
  inputConverter: async ({ input, services }) => ({
    builder: await builderOf(input, services),
    observers: input.observers,
  }),
  processOutput: (args) => consult(args).then(() => outputStates()(args)),
});

const agreeSideBySide = defineFlow({
  name: 'frozen.agreeSideBySide',
  input: z.array(terms),
  ...hooks,
  txStrategy: sideBySideTxStrategy(),
  inputConverter: ({ input, services }) => Promise.all(input.map((each) => builderOf(each, services))),
  outputConverter: outputStates(),
});

const review = defineFlow({
  name: 'frozen.review',
  input: terms,
  inputConverter: ({ input, services }) => builderOf(input, services),
  outputConverter: outputStates(),
});

const reviewing = typeCheckingResponder(Pact, {
  review: (steps) =>
    steps
      .invoke('event', waitForEvent('go', z.object({})), ({ session }) => ({ sessions: [session] }))
      .output(() => true),
});

/** The participant hears of it only at finality. */
const impose = defineFlow({
  name: 'frozen.impose',
  input: terms,
  steps: (steps) =>
    steps
      .open('session', () => 'Bolt')
      .invoke('version', peerVersion, same)
      .step('builder', ({ input, services }) => builderOf(input, services))
      .invoke('tx', signInitialTx, ({ builder }) => ({ builder }))
      .invoke('final', finalize, ({ tx, session }) => ({ tx, sessions: [session] }))
      .output(({ final }) => made(final)),
});

const oracle = defineOracle({ name: 'frozen.oracle', command: pacts.commands.Vouch, check: consult });

const vouch = defineFlow({
  name: 'frozen.vouch',
  input: terms,
  steps: (steps) =>
    steps
      .step('builder', ({ input, services }) => builderOf(input, services))
      .invoke('tx', signInitialTx, ({ builder, services }) => ({
        builder: builder.copy().addCommand(pacts.commands.Vouch, { signers: [services.party('Bolt')] }),
      }))
      .invoke('signed', oracle.requestSignature, ({ tx }) => ({ tx, oracle: 'Bolt' }))
      .invoke('final', finalize, ({ signed }) => ({ tx: signed, sessions: [] }))
      .output(({ final }) => made(final)),
});

const show = defineFlow({
  name: 'frozen.show',
  input: z.object({ state: z.string(), tx: z.string() }),
  steps: (steps) =>
    steps
      .open('session', () => 'Bolt')
      .invoke('version', peerVersion, same)
      .step('state', ({ input, services }) => pactAt(input.state, services))
      .step('tx', async ({ input, services }) => {
        const tx = await services.findTransaction(input.tx);
        if (!tx) throw new Error(`There is no transaction ${input.tx}.`);
        return tx;
      })
      .invoke('sendStates', sendStates, ({ session, state }) => ({ session, states: [state] }))
      .invoke('sendTx', sendTransaction, ({ session, tx }) => ({ session, tx })),
});

/** A pact between two confidential keys. */
const introduce = defineFlow({
  name: 'frozen.introduce',
  input: z.object({ label: z.string() }),
  steps: (steps) =>
    steps
      .open('session', () => 'Bolt')
      .invoke('keys', swapIdentities, same)
      .sendAndReceive('ready', z.literal(true), ({ session }) => ({ session, payload: true }))
      .invoke('sync', syncIdentities, ({ session, keys }) => ({ session, parties: [keys.ours] }))
      .invoke('tx', transact(), ({ input: { label }, keys, session, services }) => ({
        sessions: [session],
        builder: services
          .transaction()
          .setNotary(services.party('Notary'))
          .addOutput(Pact, { label, parties: [keys.ours, keys.theirs] })
          .addCommand(pacts.commands.Make),
      }))
      .output(({ tx }) => made(tx)),
});

export const agreeing = defineApp({
  flows: [agree, agreeSideBySide, review, impose, vouch, show, introduce],
  responders: [
    defineResponder({
      flow: agree,
      strategy: typeCheckingResponder(Pact),
      initialize: consult,
      checks: [
        consult,
        ({ tx }) => requireThat('we want it', !tx.outputsOf(Pact).some(({ label }) => label.includes('unwanted'))),
      ],
      beforeSigning: consult,
      afterFinality: consult,
      processOutput: (args) => consult(args).then(() => args.response.role),
    }),
    defineResponder({ flow: agreeSideBySide, machine: simpleResponder, checks: [consult] }),
    defineResponder({ flow: impose, machine: receiveFinality, checks: [consult] }),
    defineResponder({ flow: review, strategy: reviewing, checks: [consult] }),
    oracle.responder,
    defineResponder({
      flow: show,
      checks: [consult],
      steps: (steps) => steps.invoke('states', receiveStates(Pact), same).invoke('tx', receiveTransaction, same),
    }),
    defineResponder({
      flow: introduce,
      steps: (steps) =>
        steps
          .invoke('keys', swapIdentities, same)
          .receive('ready', z.literal(true), ({ session }) => session)
          .send('answer', ({ session }) => ({ session, payload: true }))
          .invoke('sync', receiveIdentities, same)
          .invoke('respond', simpleResponder, same),
    }),
  ],
});
