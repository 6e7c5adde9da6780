import { describe, expect, test } from 'vitest';
import {
  and,
  assign,
  createActor,
  createMachine,
  enqueueActions,
  forwardTo,
  fromCallback,
  fromEventObservable,
  fromObservable,
  fromPromise,
  fromTransition,
  raise,
  sendParent,
  sendTo,
  spawnChild,
  stopChild,
} from 'xstate';
import { z } from 'zod';
import { defineApp, defineFlow } from '../../../src/index.js';
import { misfitOf } from '../../../src/runtime/checkpoint/fit.js';
import { failureOf, testNetwork } from '../../support.js';
import { forbidUnhandledRejections } from '../../unhandled.js';

const end = { type: 'final' };
const idle = createMachine({});
const boom = () => Promise.reject(new Error('Boom.'));

/** A flow whose state `a` is given, with a final state `b` beside it. */
const flowOf = (a, implementations = {}, root = {}) =>
  defineFlow({
    name: 'test.plain',
    input: z.null(),
    machine: createMachine({ id: 'm', initial: 'a', states: { a, b: end }, ...root }, implementations),
  });

async function started(flow) {
  const network = await testNetwork({ parties: ['Acme'], apps: [defineApp({ flows: [flow] })] });
  return { network, run: await network.node('Acme').start(flow, null) };
}

async function failure(flow) {
  const { network, run } = await started(flow);
  return failureOf(network.until(run.result));
}

describe('a promise that a plain machine hands back', () => {
  const inStep = (logic) =>
    defineFlow({ name: 'test.plain', input: z.null(), steps: (steps) => steps.invoke('x', logic, () => null) });
  const leaf = (logic) => flowOf({ invoke: { src: logic } });

  test.each(
    Object.entries({
      'an eventless guard': () => flowOf({ always: { guard: boom, target: 'b' } }),
      "a timer's guard": () => flowOf({ after: { 10: { guard: boom, target: 'b' } } }),
      'a named guard within and()': () =>
        flowOf({ always: { guard: and(['late']), target: 'b' } }, { guards: { late: boom } }),
      assign: () => flowOf({ entry: assign(boom) }),
      'a field of a named assign': () => flowOf({ entry: 'late' }, { actions: { late: assign({ x: boom }) } }),
      enqueueActions: () => flowOf({ entry: enqueueActions(boom) }),
      'an enqueued assign': () => flowOf({ entry: enqueueActions(({ enqueue }) => enqueue.assign(boom)) }),
      'a checked guard': () => flowOf({ entry: enqueueActions(({ check }) => void check(boom)) }),
      context: () => flowOf({}, {}, { context: boom }),
      output: () => flowOf({ always: 'b' }, {}, { output: boom }),
      input: () => flowOf({ invoke: { src: idle, input: boom } }),
      params: () => flowOf({ entry: { type: 'act', params: boom } }),
      'a named delay': () => flowOf({ after: { late: 'b' } }, { delays: { late: boom } }),
      'an event': () => flowOf({ entry: raise(boom) }),
      fromCallback: () => leaf(fromCallback(boom)),
      fromObservable: () => leaf(fromObservable(boom)),
      fromEventObservable: () => leaf(fromEventObservable(boom)),
      fromTransition: () =>
        flowOf({ invoke: { id: 'x', src: fromTransition(boom, 0) }, entry: sendTo('x', { type: 'go' }) }),
      'a machine that a step invokes': () => inStep(createMachine({ entry: assign(boom) })),
      'a callback that a step invokes': () => inStep(fromCallback(boom)),
    }),
  )('fails its flow where an answer was needed at once: %s', async (_, flow) => {
    forbidUnhandledRejections();
    const message = expect.stringContaining('returned a promise');
    expect(await failure(flow())).toMatchObject({ code: 'DEFINITION_INVALID', message });
  });

  test('fails its flow if it comes from the guard of an event from outside', async () => {
    forbidUnhandledRejections();
    const { run } = await started(flowOf({ on: { go: { guard: boom, target: 'b' } } }));
    await expect(run.send({ type: 'go' })).rejects.toMatchObject({ code: 'DEFINITION_INVALID' });
    await expect(run.result).rejects.toMatchObject({ code: 'DEFINITION_INVALID' });
  });

  test.each([
    ['listener', ({ receive }) => receive(boom), sendTo('x', { type: 'go' })],
    ['clean-up', () => boom, stopChild('x')],
  ])("fails its flow when it rejects, if it comes from a callback's %s", async (_, callback, actions) => {
    forbidUnhandledRejections();
    const flow = flowOf({ invoke: { id: 'x', src: fromCallback(callback) }, after: { 10: { actions } } });
    expect((await failure(flow)).message).toContain('Boom.');
  });

  test('is left alone where the same machine runs outside a flow', async () => {
    const child = createMachine({ context: async () => ({}) });
    await failure(flowOf({ invoke: { src: child } }));
    expect(createActor(child).start().getSnapshot().status).toBe('active');
  });
});

test.each([
  ['inline logic', spawnChild(fromPromise(async () => 1)), 'Name it in setup'],
  ['a subscription', ({ self }) => self.subscribe(() => undefined), 'calls subscribe()'],
  ['a listener', assign(({ spawn }) => void spawn('idle').on('x', () => undefined)), 'calls on()'],
  ['a delayed event for an outsider', sendTo(createActor(idle), { type: 'x' }, { delay: 5 }), 'outside the flow'],
])('%s is refused even in a flow that never waits', async (_, entry, words) => {
  const refusal = { code: 'DEFINITION_INVALID', message: expect.stringContaining(words) };
  expect(await failure(flowOf({ entry, always: 'b' }, { actors: { idle } }))).toMatchObject(refusal);
});

test('children without ids all outlast a restart, and onSnapshot does not fire for it', async () => {
  const reminder = createMachine({ after: { 60_000: { actions: sendParent({ type: 'rang' }) } } });
  const count = (name) => ({ actions: assign({ [name]: ({ context }) => context[name] + 1 }) });
  const waiting = {
    entry: [spawnChild('reminder'), spawnChild('reminder'), spawnChild('reminder')],
    invoke: { src: idle, onSnapshot: count('snapshots') },
    on: { rang: count('rang') },
    after: { 90_000: 'b' },
  };
  const root = { context: { rang: 0, snapshots: 0 }, output: ({ context }) => context };
  const { network, run } = await started(flowOf(waiting, { actors: { reminder } }, root));
  const again = await (await network.restart('Acme')).flows.get(run.id);
  expect(await network.until(again.result)).toEqual({ rang: 3, snapshots: 1 });
});

test('an event goes to the innermost machine that takes it, unless one around that forwards it', async () => {
  const seen = [];
  const note =
    (who) =>
    ({ event }) =>
      seen.push(`${who} ${event.type}`);
  const child = createMachine({ on: { '*': { actions: note('child') } } });
  const on = { kept: { actions: note('parent') }, passed: { actions: [note('parent'), forwardTo('child')] } };
  const { run } = await started(flowOf({ invoke: { id: 'child', src: child }, on }));
  for (const type of ['kept', 'passed']) await run.send({ type });
  expect(seen).toEqual(['child kept', 'parent passed', 'child passed']);
});

test('a child gets what was sent to it before it is stopped, though the flow yields meanwhile', async () => {
  let got = 0;
  const child = createMachine({ on: { tick: { actions: () => got++ } } });
  const actions = Array.from({ length: 2_500 }, () => sendTo('child', { type: 'tick' }));
  const { network, run } = await started(
    flowOf({ after: { 10: { actions, target: 'b' } } }, {}, { invoke: { id: 'child', src: child } }),
  );
  await network.until(run.result);
  expect(got).toBe(2_500);
});

describe('a changed machine', () => {
  const remembering = (inner, history = 'back') => ({
    initial: 'work',
    states: {
      work: { initial: inner, states: { [inner]: {}, [history]: { type: 'history' } }, always: 'pause' },
      pause: {},
    },
  });
  const ringing = (type) => ({ entry: raise({ type }, { delay: 60_000 }), on: { [type]: 'b' } });
  const invoking = (options) => ({ invoke: { id: 'x', src: 'idle', ...options } });
  const actors = { idle };

  test.each([
    ['a remembered state', remembering('one'), remembering('two'), 'leads back to the state m.a.work.one'],
    ['a history state', remembering('one'), remembering('one', 'again'), 'history state m.a.work.back is gone'],
    ['a delayed event', ringing('ring'), ringing('buzz'), 'its timer ring'],
    ['a systemId', invoking({ systemId: 'one' }), invoking({ systemId: 'two' }), 'another systemId'],
    ['onSnapshot', invoking({}), invoking({ onSnapshot: 'b' }), 'now has onSnapshot'],
    ['an invoked actor', invoking({}), {}, 'no state invokes its actor x'],
    ['a spawned actor', { entry: [spawnChild('old'), spawnChild('idle')] }, {}, 'the actor old, which is gone'],
    ['what is final', {}, end, 'final now'],
  ])('holds a flow that it would fail, if it differs in %s', async (_, before, after, words) => {
    const first = flowOf(before, { actors: { ...actors, old: createMachine({}) } }, { on: { end: '.b' } });
    const { network, run } = await started(first);
    const install = async (flow) =>
      (await network.restart('Acme', { apps: [defineApp({ flows: [flow] })] })).flows.get(run.id);
    const held = await install(flowOf(after, { actors }));
    await expect(held.send({ type: 'end' })).rejects.toThrow('It is held');
    await network.settle();
    expect((await held.info()).error).toMatchObject({
      code: 'CHECKPOINT_MISMATCH',
      message: expect.stringContaining(words),
    });
    const back = await install(first);
    await network.settle();
    await back.send({ type: 'end' });
    expect((await back.info()).status).toBe('completed');
  });

  test('must still take an event that was on its way', () => {
    const events = [{ target: [], event: { type: 'ring' }, expected: true }];
    const misfit = (type) =>
      misfitOf(flowOf(ringing(type)).machine, { root: { value: 'a' }, events, ids: 0 }, { isMigrated: false });
    expect([misfit('ring'), misfit('buzz')]).toEqual([undefined, expect.stringContaining('the event ring')]);
  });
});
