import { describe, expect, it } from 'vitest';
import { assign, fromPromise, setup } from 'xstate';
import { z } from 'zod';
import yo, { sendYo, Yo } from '../../../examples/yo/app.js';
import { defineApp, defineFlow, defineResponder, HoldError, waitForEvent } from '../../../src/index.js';
import { createModelTest } from '../../../src/testing/index.js';
import { failureOf } from '../../support.js';

const nothing = z.object({});

function modelOf(flow, { responders = [], ...options } = {}) {
  const parties = responders.length > 0 ? ['Acme', 'Bolt'] : ['Acme'];
  return createModelTest({ parties, apps: [defineApp({ flows: [flow], responders })], ...options });
}

/** Explores a flow, and gives the report with how each path ended. */
async function explored(flow, exploration, options) {
  const model = modelOf(flow, options);
  const endings = [];
  const check = ({ causes, status, output, error }) =>
    endings.push([causes.join(' + '), output ?? error?.code ?? status]);
  await model.explore('Acme', flow, { check, ...exploration });
  return { report: model.report(), endings };
}

const haggle = defineFlow({
  name: 'haggle',
  input: z.object({ offer: z.number() }),
  steps: (steps) =>
    steps
      .open('seller', () => 'Bolt')
      .try(
        'price',
        (body) =>
          body.sendAndReceive(
            'answer',
            z.number(),
            ({ seller, input }) => ({ session: seller, payload: input.offer }),
            {
              timeoutMs: 3_600_000,
            },
          ),
        (handler) => handler.step('giveUp', ({ error }) => error.code),
      )
      .branch(
        'verdict',
        ({ price }) => price === 200,
        (then) => then.step('walkAway', () => 'too dear'),
        (otherwise) => otherwise.output(({ price }) => price),
      ),
});

const doubles = defineResponder({
  flow: haggle,
  steps: (steps) =>
    steps
      .receive('offer', z.number(), ({ session }) => session)
      .send('answer', ({ session, offer }) => ({ session, payload: offer * 2 })),
});

describe('a flow of steps', () => {
  it('meets real refusals and timeouts, and is told what its inputs do not reach', async () => {
    const { report, endings } = await explored(haggle, { inputs: [{ offer: 1 }] }, { responders: [doubles] });
    expect(endings).toEqual(
      expect.arrayContaining([
        ['', 2],
        ['Bolt has no responder for haggle', 'NO_RESPONDER'],
        ['"Acme -> Bolt: open haggle, 1" comes late', 'RECEIVE_TIMEOUT'],
        ['"Bolt -> Acme: 2, end" is garbled', 'PAYLOAD_INVALID'],
        ['the flow on Acme is killed before "Bolt -> Acme: 2, end"', 'FLOW_KILLED'],
        ['seller of haggle on Acme throws', 'INJECTED_FAULT'],
        ['seller of haggle on Acme is held, then retried', 2],
      ]),
    );
    expect(report.unreached).toContain('haggle: verdict.then.walkAway');
    expect(report.unreached.filter((name) => !name.includes('verdict.then'))).toEqual([]);
    expect(String(report)).toMatch(
      /Not reached: haggle: verdict.then.walkAway\n {2}by way of seller -always-> price, /,
    );
    expect(report.onlyByFault).toContain('haggle: seller -fails-> _failed');
    expect(report.onlyByFault).not.toContain('haggle: price.answer -error-> price._catch');
  });

  it('is covered once an input takes each branch', async () => {
    const { report } = await explored(haggle, { inputs: [{ offer: 1 }, { offer: 100 }] }, { responders: [doubles] });
    expect(report.unreached).toEqual([]);
    expect(report.machines.map(({ name }) => name)).toEqual(['haggle', 'haggle.responder']);
  });

  it('needs paths in proportion to its transitions, not to the ways through them', async () => {
    const gates = (count) =>
      defineFlow({
        name: 'gates',
        input: z.boolean(),
        steps: (steps) =>
          Array.from({ length: count }).reduce(
            (list, _, index) => list.step(`step${index}`, () => index, { when: ({ input }) => input }),
            steps,
          ),
      });
    const { report } = await explored(gates(16), { inputs: [true, false] });
    expect(report.unreached).toEqual([]);
    expect(report.paths).toBeLessThan(report.machines[0].transitions);
  });

  it('gets each example of the event that it waits for, and none', async () => {
    const approve = defineFlow({
      name: 'approve',
      input: nothing,
      steps: (steps) =>
        steps.invoke('decision', waitForEvent('decide', z.object({ yes: z.boolean() })), () => ({ timeoutMs: 1e9 })),
    });
    const events = [true, false].map((yes) => ({ type: 'decide', yes }));
    const { endings } = await explored(approve, { inputs: [{}], events });
    expect(endings.map(([, ending]) => ending)).toEqual(['EVENT_TIMEOUT', { yes: true }, { yes: false }]);
  });

  it('ends a path where it is held', async () => {
    const hold = () => Promise.reject(new HoldError('Not today.'));
    const flow = defineFlow({ name: 'held', input: nothing, steps: (steps) => steps.step('wait', hold) });
    expect((await explored(flow, { inputs: [{}] })).endings[0]).toEqual(['', 'FLOW_HELD']);
  });
});

it('a declared flow is covered with its responder, and the library is left out of the count', async () => {
  const model = createModelTest({ parties: ['Acme', 'Bolt'], apps: [yo] });
  const counts = new Set();
  await model.explore('Acme', sendYo, {
    inputs: [{ to: ['Bolt'] }],
    async check({ network, injected }) {
      const held = await Promise.all(['Acme', 'Bolt'].map((name) => network.node(name).vault.count(Yo)));
      if (!injected) counts.add(held.join());
    },
  });
  expect([...counts].sort()).toEqual(['0,0', '1,1']);
  expect(model.report()).toMatchObject({
    unreached: [],
    machines: [{ name: 'yo.send' }, { name: 'yo.send.responder' }],
  });
});

it('a plain machine is covered through parallel states, history, delays, guards and inline children', async () => {
  const child = setup({}).createMachine({
    id: 'child',
    initial: 'a',
    states: { a: { always: 'b' }, b: { type: 'final' } },
  });
  const machine = setup({
    actors: { fetch: fromPromise(async () => 1) },
    guards: { isSure: ({ event }) => event.sure },
  }).createMachine({
    id: 'order',
    context: { pauses: 0 },
    initial: 'fetching',
    states: {
      fetching: { invoke: { src: 'fetch', onDone: 'open', onError: 'closed' }, after: { 5_000: 'closed' } },
      open: {
        type: 'parallel',
        on: { pause: { target: 'paused', actions: assign({ pauses: ({ context }) => context.pauses + 1 }) } },
        onDone: 'closed',
        states: {
          payment: {
            initial: 'due',
            states: { due: { on: { pay: { guard: 'isSure', target: 'paid' } } }, paid: { type: 'final' } },
          },
          packing: {
            initial: 'busy',
            states: { busy: { invoke: { src: child, onDone: 'packed' } }, packed: { type: 'final' } },
          },
          last: { type: 'history', history: 'deep' },
        },
      },
      paused: { after: { 1_000: 'open.last' } },
      forgotten: {},
      closed: { type: 'final' },
    },
  });
  const events = [{ type: 'pay', sure: false }, { type: 'pay', sure: true }, { type: 'pause' }];
  const { report } = await explored(defineFlow({ name: 'order', input: nothing, machine }), { inputs: [{}], events });
  expect(report.machines.map(({ name }) => name)).toEqual(['order', 'child']);
  expect(report.unreached).toEqual(['order: forgotten']);
  expect(String(report)).toContain('no path leads there');
  expect(report.onlyByFault).toEqual(['order: fetching -error-> closed', 'order: fetching -after.5000-> closed']);
});

describe('the test fails', () => {
  const failure = (flow, exploration, options) =>
    failureOf(modelOf(flow, options).explore('Acme', flow, { inputs: [{}], ...exploration }));
  const chain = (states) =>
    defineFlow({
      name: 'chain',
      input: nothing,
      machine: setup({}).createMachine({ initial: 'check', states: { ...states, end: { type: 'final' } } }),
    });
  const modelled = chain({ check: { always: 'pay' }, pay: { always: 'end' } });
  const running = (flow) => ({ settingsOf: () => ({ apps: [defineApp({ flows: [flow] })] }) });

  it('for a flow that skips a state of its model', async () => {
    const error = await failure(modelled, {}, running(chain({ check: { always: 'end' }, pay: { always: 'end' } })));
    expect(error.code).toBe('MODEL_DEPARTED');
    expect(error.message).toContain('undisturbed: The model has chain on Acme in pay, but it is in end.');
  });

  it('for a flow that takes a transition which its model lacks', async () => {
    const other = chain({ check: { after: { 1: 'pay' } }, pay: { always: 'end' } });
    expect((await failure(modelled, {}, running(other))).message).toContain('takes a transition from check');
  });

  it('for a flow that comes back from its checkpoint somewhere else', async () => {
    const slow = chain({ check: { after: { 60_000: 'pay' } }, pay: { after: { 60_000: 'end' } } });
    const restore = slow.machine.restoreSnapshot.bind(slow.machine);
    slow.machine.restoreSnapshot = (stored, scope) => restore({ ...stored, value: 'pay' }, scope);
    expect((await failure(slow)).message).toContain('The model has chain on Acme in check, but it is in pay.');
  });

  it('for a flow that goes another way on the same input', async () => {
    let runs = 0;
    const fickle = defineFlow({
      name: 'fickle',
      input: nothing,
      steps: (steps) => steps.step('first', () => 1, { when: () => runs++ === 0 }).step('second', () => 2),
    });
    const error = await failure(fickle);
    expect(error.code).toBe('MODEL_DEPARTED');
    expect(error.message).toMatch(/The same input led another way|but the same input led to/);
  });

  it('for a flow that never ends', async () => {
    const error = await failure(chain({ check: { on: { go: 'end' } } }));
    expect(error.code).toBe('TEST_STUCK');
    expect(error.message).toMatch(/give an example of it under "events"\.\n {2}chain on O=Acme/);
  });

  it('for an assertion, and says on which path', async () => {
    const check = ({ output }) => expect(output).not.toBe('RECEIVE_TIMEOUT');
    const error = await failure(haggle, { inputs: [{ offer: 1 }], check }, { responders: [doubles] });
    expect(error).toMatchObject({ code: 'TEST_FAILED', cause: { name: 'AssertionError' } });
    expect(error.message).toMatch(/^haggle with input 1, when "Acme -> Bolt: open haggle, 1" comes late: /);
    expect(error.message).toContain('Acme: haggle: price.answer -error-> price._catch');
  });

  it('without inputs', async () => {
    expect((await failure(modelled, { inputs: [] })).code).toBe('ARGUMENT_INVALID');
  });
});

it('opens its report with the error of each input that fails undisturbed', async () => {
  const model = createModelTest({ parties: ['Acme', 'Bolt'], apps: [yo] });
  await model.explore('Acme', sendYo, { inputs: [{ to: ['Bolt'] }, { to: ['Blot'] }] });
  const report = model.report();
  expect(report.failedInputs).toHaveLength(1);
  expect(String(report)).toMatch(/^yo.send with input 2 fails undisturbed: PARTY_UNKNOWN: .*Blot.*\n\d+ paths through/);
});

it('adds the error that a peer kept to itself', async () => {
  const broken = defineResponder({ flow: haggle, steps: (steps) => steps.step('price', () => JSON.parse('{')) });
  const ask = defineFlow({
    name: haggle.name,
    input: nothing,
    steps: (steps) =>
      steps
        .open('seller', () => 'Bolt')
        .sendAndReceive('price', z.number(), ({ seller }) => ({ session: seller, payload: 1 })),
  });
  const { report } = await explored(ask, { inputs: [{}] }, { responders: [broken] });
  expect(report.failedInputs).toEqual([
    expect.stringMatching(/PEER_FAILED: .* There, haggle.responder failed with UNEXPECTED_ERROR: .*JSON/),
  ]);
});
