import { expect, onTestFinished, test } from 'vitest';
import { createMachine } from 'xstate';
import { z } from 'zod';
import { amount, amountInput, defineApp, defineContract, defineFlow, defineSchedulable } from '../../src/index.js';
import { defineState, defineSteps, hasErrorCode, instantInput, isSameParty, partyInput } from '../../src/index.js';
import { partySchema, scheduleFlow, singleState, waitForEvent } from '../../src/index.js';
import { draftOf, kindOf, valueOf } from '../../src/inspector/page/forms/draft.js';
import { jsonSchemaOf } from '../../src/server/flow-input.js';
import { createTestNetwork } from '../../src/testing/index.js';
import { echo, served } from '../server/fixtures.js';
import { failureOf } from '../support.js';

const order = z.object({ to: partyInput().describe('Who is paid'), price: amountInput('GBP'), due: instantInput() });
const pay = echo('test.pay', order);
const typed = { to: ' bolt ', price: '1,000.50', due: '31 Jan 2030' };
const exact = (to) => ({ to, price: amount('1000.50', 'GBP'), due: '2030-01-31T00:00:00.000Z' });
const issue = (path, text) => ({ path, message: expect.stringContaining(text) });

const events = { refer: z.object({ to: partyInput() }), stop: z.object({}) };
const review = defineFlow({
  name: 'test.review',
  input: z.null(),
  events,
  startableRemotely: true,
  steps: (steps) => steps.invoke('referral', waitForEvent('refer', events.refer)),
});

async function networkOf(app, options = {}) {
  const network = await createTestNetwork({ parties: ['Acme', 'Bolt'], apps: [defineApp(app)], ...options });
  onTestFinished(() => network.stop());
  return network;
}

test('in process and over HTTP, what is typed gives exact values, or a message at each field and no flow', async () => {
  const { client, network } = await served({ flows: [pay, review] });
  const [acme, bolt] = [network.node('Acme'), network.node('Bolt').me];
  const bad = { to: 'Blot', price: '1,000', due: '01/02/2026' };
  for (const host of [acme, client]) {
    expect(await failureOf(host.start(pay, bad))).toMatchObject({
      code: 'INPUT_INVALID',
      details: { issues: [issue(['to'], 'O=Bolt'), issue(['price'], 'ambiguous'), issue(['due'], 'country')] },
    });
  }
  const misspelt = await failureOf(client.start(pay, { ...typed, meno: '' }));
  expect(misspelt.details.issues).toEqual([issue(['meno'], 'is not known')]);
  expect((await acme.flows.list({ name: pay.name })).flows).toEqual([]);

  for (const host of [acme, client]) {
    for (const input of [typed, exact(bolt)]) expect(await (await host.start(pay, input)).result).toEqual(exact(bolt));

    const { id } = await host.start(review, null);
    expect(await failureOf(host.flows.get(id, pay))).toMatchObject({ code: 'FLOW_NOT_FOUND' });
    const [run] = await Promise.all([id].map(host.flows.get));
    expect(await failureOf(run.send({ type: 'reffer' }))).toMatchObject({
      code: 'EVENT_INVALID',
      message: 'test.review takes no event "reffer". It takes refer, stop.',
    });
    expect((await failureOf(run.send({ type: 'refer', to: 'Blot' }))).details.issues).toEqual([issue(['to'], 'Blot')]);
    await run.send({ type: 'refer', to: 'BOLT' });
    expect(await (await host.flows.get(id, review)).result).toEqual({ to: bolt });
  }
});

test('each node looks a name up in its own map, before the checks of the schema see it', async () => {
  const pair = z
    .object({ a: partyInput().refine(async () => true), b: z.array(partyInput()) })
    .refine(({ a, b }) => !isSameParty(a, b[0]), 'two parties');
  const flow = echo('test.pair', pair);
  const twins = ['O=Bolt, L=Oslo, C=NO', 'O=Bolt, L=Rome, C=IT'];
  const networks = [
    await networkOf({ flows: [flow] }),
    await networkOf({ flows: [flow] }, { seed: 1, parties: ['Acme', ...twins] }),
  ];
  const runs = await Promise.all(networks.map((each) => each.node('Acme').start(flow, { a: 'notary', b: ['acme'] })));
  for (const [index, run] of runs.entries()) expect((await run.result).b).toEqual([networks[index].party('Acme')]);

  const issuesOf = async (a) =>
    (await failureOf(networks[1].node('Acme').start(flow, { a, b: ['Acme'] }))).details.issues;
  expect(await issuesOf('bolt')).toEqual([issue(['a'], 'Give the full name')]);
  expect(await issuesOf('ACME')).toEqual([issue([], 'two parties')]);
  expect(await issuesOf(networks[0].party('Acme'))).toEqual([issue(['a'], 'another key')]);
  for (const given of [' ', 7, undefined]) expect(await issuesOf(given)).toEqual([issue(['a'], 'Give the name')]);
  expect(() => partyInput().parse('Acme')).toThrow('Only a node can look up');
});

test('schedules, subflows and step lists take the same input, which outlasts a restart', async () => {
  const paying = defineSchedulable({ name: 'test.paying', input: order });
  const again = defineSteps({ name: 'again', input: order, steps: (steps) => steps.output(({ input }) => input) });
  const scheduled = defineFlow({
    ...paying,
    steps: (steps) =>
      steps
        .invoke('go', waitForEvent('go', z.object({})))
        .subflow('parsed', pay, ({ input }) => input)
        .subflow('named', pay, () => typed)
        .invoke('listed', again, () => typed)
        .output(({ input, parsed, named, listed }) => [input, parsed, named, listed]),
  });
  const Bill = defineState({
    name: 'test.Bill',
    version: 1,
    schema: partySchema,
    participants: (owner) => [owner],
    schedule: () => scheduleFlow(paying, { at: '2030-01-01T00:00:01.000Z', input: typed }),
  });
  const bills = defineContract({ name: 'bills', version: 1, states: [Bill], commands: { Open() {} } });
  const open = defineFlow({
    name: 'test.open',
    input: z.null(),
    inputConverter: ({ services }) =>
      services.transaction().addOutput(Bill, services.me).addCommand(bills.commands.Open),
    outputConverter: singleState(Bill),
  });
  const network = await networkOf({ contracts: [bills], flows: [open, scheduled, pay] });
  expect(await network.run('Acme', open, null)).not.toHaveProperty('version');
  const first = await network.node('Acme').start(pay, typed, { clientId: 'once' });
  await network.advance(1000);
  await network.restart('Acme');
  await network.send('Acme', { type: 'go' });

  const acme = network.node('Acme');
  const { flows } = await acme.flows.list({ name: paying.name });
  expect(flows.map(({ output }) => output)).toEqual([Array(4).fill(exact(network.party('Bolt')))]);
  expect((await acme.start(pay, { to: 'nobody' }, { clientId: 'once' })).id).toBe(first.id);
});

test('a plain machine gets only declared events, and a test can name the flow that it sends to', async () => {
  const machine = createMachine({ initial: 'on', states: { on: { on: { '*': 'off' } }, off: { type: 'final' } } });
  const plain = defineFlow({ name: 'test.plain', input: z.null(), events, machine });
  const network = await networkOf({ flows: [plain, review] });
  const runs = [await network.node('Acme').start(plain, null), await network.node('Acme').start(review, null)];
  const refused = await failureOf(runs[0].send({ type: 'toString' }));
  expect([hasErrorCode(refused, 'OWN', 'EVENT_INVALID'), hasErrorCode(refused, 'OWN')]).toEqual([true, false]);
  expect(hasErrorCode({ code: 'OWN' }, 'OWN')).toBe(false);
  await network.send('Acme', review, { type: 'refer', to: 'Bolt' });
  expect(await Promise.all(runs.map(async (run) => (await run.info()).status))).toEqual(['running', 'completed']);
});

test('a flow must declare every event that it waits for, or none', () => {
  const steps = (list) => list.subflow('review', review, () => null);
  const define = (events) => () => defineFlow({ name: 'test.outer', input: z.null(), events, steps });
  expect(define({ stop: events.stop })).toThrow('test.outer waits for the event refer. Add it to its events.');
  for (const bad of [null, [events.stop], { refer: true }]) expect(define(bad)).toThrow('needs a schema for each type');
});

test('a form offers a line of text for each, and leaves a default that is no text to the node', () => {
  const schema = jsonSchemaOf(order.extend({ fee: amountInput().default(amount(1, 'GBP')) }));
  expect(schema.required).toEqual(['to', 'price', 'due']);
  expect(schema.properties.to).toMatchObject({ description: 'Who is paid', anyOf: [{ type: 'string' }, {}] });
  expect(Object.values(schema.properties).map(kindOf)).toEqual(Array(4).fill('text'));
  expect(valueOf(schema, true, { ...draftOf(schema, true), ...typed })).toEqual(typed);
});
