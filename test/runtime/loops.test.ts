import { describe, expect, test } from 'vitest';
import { assign, createMachine, fromCallback, fromPromise, raise, sendTo } from 'xstate';
import { z } from 'zod';
import { defineApp, defineFlow, defineSteps, sleep } from '../../src/index.js';
import { Deal, deals } from '../deals.js';
import { failureOf, testNetwork } from '../support.js';

const flowOf = (options, name = 'test.loop') => defineFlow({ name, input: z.number(), ...options });
const other = flowOf({ steps: (steps) => steps.output(({ input }) => input) }, 'test.other');
const networkOf = (flow) =>
  testNetwork({ parties: ['Acme'], apps: [defineApp({ contracts: [deals], flows: [flow, other] })] });

const counting = (round) => ({
  steps: (steps) =>
    steps
      .let(() => ({ n: 0 }))
      .loop(
        'again',
        ({ n, input }) => n < input,
        (loop) => round(loop).update('count', ({ n }) => ({ n: n + 1 })),
      )
      .output(({ n }) => n),
});

const count = assign({ n: ({ context }) => context.n + 1 });
const chart = (round) => ({
  machine: createMachine({
    context: ({ input }) => ({ n: 0, rounds: input }),
    initial: 'test',
    states: {
      test: {
        always: [{ guard: ({ context }) => context.n < context.rounds, target: 'round', actions: count }, 'done'],
      },
      round,
      done: { type: 'final' },
    },
    output: ({ context }) => context.n,
  }),
});

const instant = defineSteps('instant')((steps) => steps.step('nothing', () => undefined));

/** Each goes round as often as its input says, and never waits for anything. */
const LOOPS = {
  'plain steps': counting((loop) => loop),
  'async steps': counting((loop) => loop.step('look', async () => undefined)),
  'invoked steps': counting((loop) => loop.invoke('sub', instant)),
  'a chart of promise actors': chart({ invoke: { src: fromPromise(async () => 1), onDone: 'test' } }),
  'a chart that invokes steps': chart({ invoke: { src: instant, onDone: 'test' } }),
  'a chart that sends to itself': chart({ entry: sendTo(({ self }) => self, { type: 'next' }), on: { next: 'test' } }),
  'one step that asks for a key': {
    steps: (steps) =>
      steps.step('poll', async ({ input, services }) => {
        let n = 0;
        for (; n < input; n++) await services.partyByKey(services.me);
        return n;
      }),
  },
  'one step that reads': {
    steps: (steps) =>
      steps.step('poll', async ({ input, services }) => {
        let n = 0;
        for (; n < input; n++) await services.vault.count(Deal);
        return n;
      }),
  },
};

describe.each(Object.keys(LOOPS))('a loop of %s', (name) => {
  const flow = flowOf(LOOPS[name]);

  test('lets other flows run, survives a restart, and can be killed', async () => {
    const network = await networkOf(flow);
    const { id } = await network.node('Acme').start(flow, Number.MAX_SAFE_INTEGER);
    expect(await (await network.node('Acme').start(other, 7)).result).toBe(7);
    const run = await (await network.restart('Acme')).flows.get(id);
    expect(await (await network.node('Acme').start(other, 8)).result).toBe(8);
    expect(await run.kill()).toBe(true);
    await network.settle();
    expect((await run.info()).status).toBe('killed');
  });

  test('loses no round, though the node crashes where it yielded', async () => {
    const network = await networkOf(flow);
    const { id } = await network.node('Acme').start(flow, 5_000);
    await network.crash('Acme');
    const run = await (await network.restart('Acme')).flows.get(id);
    expect((await run.info()).status).toBe('running');
    expect(await network.until(run.result)).toBe(5_000);
  });
});

test('a timeout ends a loop that never waits', async () => {
  let ticks = 0;
  const clock = { now: () => ticks++, setTimer: () => () => {}, defer: (callback) => void setImmediate(callback) };
  const endless = flowOf(LOOPS['plain steps'], 'test.endless');
  const flow = flowOf({ steps: (steps) => steps.invoke('sub', endless.machine, () => 2 ** 50, { timeoutMs: 500 }) });
  const network = await testNetwork({
    parties: ['Acme'],
    apps: [defineApp({ flows: [flow] })],
    settingsOf: () => ({ clock }),
  });
  expect((await failureOf((await network.node('Acme').start(flow, 0)).result)).code).toBe('STEP_TIMEOUT');
});

test('a timer does not overtake events that were sent before it came due', async () => {
  let [nowMs, handled] = [0, 0];
  const clock = { now: () => nowMs, setTimer: () => () => {}, defer: (callback) => void setImmediate(callback) };
  const slow = createMachine({ on: { work: { actions: () => void ((nowMs += 5), handled++) } } });
  const flow = flowOf({
    machine: createMachine({
      initial: 'busy',
      states: {
        busy: {
          invoke: { id: 'slow', src: slow },
          entry: Array(20).fill(sendTo('slow', { type: 'work' })),
          after: { 20: 'done' },
        },
        done: { type: 'final' },
      },
    }),
  });
  const network = await testNetwork({
    parties: ['Acme'],
    apps: [defineApp({ flows: [flow] })],
    settingsOf: () => ({ clock }),
  });
  await (
    await network.node('Acme').start(flow, 0)
  ).result;
  expect(handled).toBe(20);
});

test('a long loop may hold what cannot be stored, as long as it never waits', async () => {
  const holding = (rest) =>
    flowOf({ steps: (steps) => rest(counting((loop) => loop).steps(steps.let(() => ({ seen: new Map() })))) });
  const busy = holding((steps) => steps);
  expect(await (await networkOf(busy)).run('Acme', busy, 10_000)).toBe(10_000);
  const waiting = holding((steps) => steps.invoke('nap', sleep, () => ({ ms: 1 })));
  expect((await failureOf((await networkOf(waiting)).run('Acme', waiting, 10_000))).code).toBe('DATA_NOT_JSON');
});

const echo = fromCallback(({ self, receive }) => {
  receive((event) => self.send(event));
  self.send({ type: 'echo' });
});

test.each([
  ['eventless transitions', chart({ always: 'test' })],
  ['raised events', chart({ entry: raise({ type: 'next' }), on: { next: 'test' } })],
  ['events of a callback actor', chart({ invoke: { src: echo } })],
])('a cycle of %s cannot yield, and fails its flow', async (_, options) => {
  const flow = flowOf(options);
  let ticks = 0;
  const clock = {
    now: () => (ticks += 50),
    setTimer: () => () => {},
    defer: (callback) => void setImmediate(callback),
  };
  const network = await testNetwork({
    parties: ['Acme'],
    apps: [defineApp({ flows: [flow] })],
    settingsOf: () => ({ clock }),
  });
  const run = await network.node('Acme').start(flow, Number.MAX_SAFE_INTEGER);
  expect((await failureOf(run.result)).code).toBe('ENDLESS_CYCLE');
});
