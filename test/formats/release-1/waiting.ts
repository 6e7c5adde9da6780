import { amount, defineApp, defineFlow, defineResponder, externalCall, FilteredTransaction } from 'partiture-ts';
import { FlowError, HoldError, instant, peerVersion, receiveAll, signInitialTx, sleep } from 'partiture-ts';
import { finalize, singleState, transact, waitForEvent, waitForLedgerCommit, type Services } from 'partiture-ts';
import { createMachine, sendTo, setup, type AnyActorRef } from 'xstate';
import { z } from 'zod';
import { Coin, Pact, pacts, Reminder } from './contracts.js';

// Flows that use each effect, and hold each kind of value that a checkpoint can.

const HOUR_MS = 3_600_000;

const labelled = z.object({ label: z.string() });
const go = waitForEvent('go', z.object({ word: z.string() }));

function draft(services: Services) {
  return services.transaction().setNotary(services.party('Notary')).addCommand(pacts.commands.Make);
}

const pactOf = (label: string, services: Services) =>
  draft(services).addOutput(Pact, { label, parties: [services.me] });

const talk = defineFlow({
  name: 'frozen.talk',
  input: labelled,
  steps: (steps) =>
    steps
      .open('first', () => 'Bolt')
      .open('second', () => 'Bolt')
      .invoke('version', peerVersion, ({ first }) => ({ session: first }))
      .send('ask', ({ first, second, input }) => ({ session: [first, second], payload: input.label }))
      .invoke('echoes', receiveAll(z.string()), ({ first, second }) => ({ sessions: [first, second] }))
      .output(({ version, echoes }) => ({ version, echoes })),
});

const echo = defineResponder({
  flow: talk,
  version: 3,
  steps: (steps) =>
    steps
      .receive('heard', z.string(), ({ session }) => session, { timeoutMs: HOUR_MS })
      .send('echo', ({ session, heard }) => ({ session, payload: heard })),
});

/** Its last step is over before its peer has heard of it. */
const tell = defineFlow({
  name: 'frozen.tell',
  input: labelled,
  steps: (steps) =>
    steps
      .open('session', () => 'Bolt')
      .send('tell', ({ session, input }) => ({ session, payload: input.label }))
      .output(({ input }) => input.label),
});

const listen = defineResponder({
  flow: tell,
  steps: (steps) => steps.receive('heard', z.string(), ({ session }) => session),
});

const nap = defineFlow({
  name: 'frozen.nap',
  input: z.object({ until: z.string() }),
  steps: (steps) =>
    steps
      .invoke('sleep', sleep, ({ input }) => ({ until: instant(input.until) }), { timeoutMs: HOUR_MS })
      .output(({ services }) => services.now()),
});

/** It holds a reference to its parent. */
const bell = createMachine({
  id: 'frozen.bell',
  types: {} as { input: { parent: AnyActorRef }; context: { parent: AnyActorRef } },
  context: ({ input }) => input,
  after: { 1_000_000: { actions: sendTo(({ context }) => context.parent, { type: 'ring' }) } },
});

const statechart = defineFlow({
  name: 'frozen.statechart',
  input: z.object({}),
  machine: setup({ actors: { bell } }).createMachine({
    id: 'frozen.statechart',
    invoke: { id: 'bell', src: 'bell', input: ({ self }) => ({ parent: self }) },
    initial: 'waiting',
    states: {
      waiting: { after: { 120_000: 'listening' } },
      listening: { on: { ring: 'rung' } },
      rung: { type: 'final' },
    },
    output: () => 'rung',
  }),
});

const call = defineFlow({
  name: 'frozen.call',
  input: z.object({ downUntil: z.string() }),
  machine: externalCall(
    ({ downUntil }: { downUntil: string }, { idempotencyKey, services }) => {
      if (services.now() < downUntil) throw new Error('The other system is down.');
      return idempotencyKey;
    },
    { retries: 1, backoffMs: 60_000 },
  ),
});

const hold = defineFlow({
  name: 'frozen.hold',
  input: z.object({ until: z.string() }),
  steps: (steps) =>
    steps.step('check', ({ input, services }) => {
      if (services.now() < input.until) throw new HoldError('It is too soon. Retry later.');
      return 'released';
    }),
});

/** Records a transaction once it is told to go, and meanwhile holds every kind of value. */
const hoard = defineFlow({
  name: 'frozen.hoard',
  input: labelled,
  steps: (steps) =>
    steps
      .step('sealed', ({ input, services }) => pactOf(input.label, services).sealed())
      .invoke('tx', signInitialTx, ({ sealed }) => ({ builder: sealed }))
      .step('kept', ({ tx, sealed }) => ({
        builder: sealed.copy(),
        filtered: FilteredTransaction.of(tx.tx, { outputs: true }),
        error: new FlowError('Kept for later.', { code: 'KEPT', details: { why: 'a test' } }),
        odd: { $: 'not a tag', list: [undefined, null, -1.5, 'ü \u{1d11e}'] },
        long: Object.freeze(Array.from({ length: 100 }, (_, index) => `${index} `.repeat(100))),
      }))
      .invoke('event', go, () => ({ timeoutMs: HOUR_MS }))
      .invoke('final', finalize, ({ tx }) => ({ tx, sessions: [] }))
      .output(({ event, final, sealed, kept: { builder, filtered, error, odd, long } }) => ({
        word: event.word,
        ids: [final.id, filtered.id],
        builders: [sealed, builder].map((each) => each.build().outputs.map(({ data }) => data)),
        error: [error instanceof FlowError, error.code, error.message, error.details],
        odd: [odd.$, ...odd.list.map(String)],
        long: long.map(({ length }) => length).join(),
      })),
});

/** Says which transaction it will record once it is told to go. */
const promise = defineFlow({
  name: 'frozen.promise',
  input: labelled,
  steps: (steps) =>
    steps
      .open('session', () => 'Acme')
      .invoke('tx', signInitialTx, ({ input, services }) => ({ builder: pactOf(input.label, services) }))
      .send('tell', ({ session, tx }) => ({ session, payload: tx.id }))
      .invoke('event', go, () => ({}))
      .invoke('final', finalize, ({ tx }) => ({ tx, sessions: [] }))
      .output(({ final }) => final.id),
});

const watch = defineResponder({
  flow: promise,
  steps: (steps) =>
    steps
      .receive('txId', z.string(), ({ session }) => session)
      .invoke('commit', waitForLedgerCommit, ({ txId, session }) => ({ txId, sessions: [session] }))
      .output(({ commit }) => commit.id),
});

const mint = defineFlow({
  name: 'frozen.mint',
  input: labelled,
  inputConverter: ({ input: { label }, services }) =>
    draft(services).addOutput(Coin, { label, owner: services.me, amount: amount('12.50', 'GBP') }),
  outputConverter: singleState(Coin),
});

/** Locks the coin with this label, or waits in line for it, and spends it once it is told to go. */
const spend = defineFlow({
  name: 'frozen.spend',
  input: labelled,
  steps: (steps) =>
    steps
      .step('chosen', ({ input: { label }, services }) =>
        services.vault.selectCoins(Coin, { amount: amount('10', 'GBP'), where: { label }, timeoutMs: HOUR_MS }),
      )
      .invoke('event', go, () => ({}))
      .invoke('tx', transact(), ({ chosen: { coins }, services }) =>
        coins.reduce((builder, coin) => builder.addInput(coin).addOutput(Coin, coin.data), draft(services)),
      )
      .output(({ chosen }) => chosen.change),
});

const plan = defineFlow({
  name: 'frozen.plan',
  input: z.object({ label: z.string(), at: z.string() }),
  inputConverter: ({ input: { label, at }, services }) =>
    draft(services).addOutput(Reminder, { label, owner: services.me, at: instant(at) }),
  outputConverter: singleState(Reminder),
});

const remind = defineFlow({
  name: 'frozen.remind',
  input: z.object({ label: z.string(), ref: z.string() }),
  schedulable: true,
  async inputConverter({ input, services }) {
    const reminder = await services.vault.get(Reminder, input.ref);
    if (!reminder) throw new Error(`There is no reminder ${input.ref}.`);
    return pactOf(`${input.label}, reminded`, services).addInput(reminder);
  },
  outputConverter: singleState(Pact),
});

export const waiting = defineApp({
  flows: [talk, tell, nap, statechart, call, hold, hoard, promise, mint, spend, plan, remind],
  responders: [echo, listen, watch],
});
