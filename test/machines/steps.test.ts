import { expect, test } from 'vitest';
import { createActor } from 'xstate';
import { defineApp, defineSteps, FlowError, sleep } from '../../src/index.js';
import { testNetwork } from '../support.js';
import { stepsFlow } from '../talk.js';

async function run(steps, input?) {
  const flow = stepsFlow(steps);
  return (await testNetwork({ parties: ['Acme'], notaries: [], apps: [defineApp({ flows: [flow] })] })).run(
    'Acme',
    flow,
    input,
  );
}

const boom = () => {
  throw new FlowError('Boom.', { code: 'BOOM' });
};
const nap = (steps, name = 'nap') => steps.invoke(name, sleep, () => ({ ms: 10_000 }));

test('each step sees the results before it, and the last gives the result', async () => {
  expect(
    await run(
      (steps) =>
        nap(steps.step('a', ({ input }) => input + 1).step('b', async ({ a }) => a * 2)).step('c', ({ a, b }) => [
          a,
          b,
        ]),
      1,
    ),
  ).toEqual([2, 4]);
});

test.each([
  [true, 'yes'],
  [false, 'no'],
])('a branch takes one way: %s', async (input, expected) => {
  const steps = (list) =>
    list.branch(
      'way',
      (args) => args.input,
      (then) => then.step('word', () => 'yes'),
      (otherwise) => otherwise.step('word', () => 'no'),
    );
  expect(await run(steps, input)).toBe(expected);
});

test('a step whose condition fails is skipped', async () => {
  expect(await run((steps) => steps.step('a', boom, { when: () => false }).output(({ a }) => [a]))).toEqual([
    undefined,
  ]);
});

test('a long loop needs no stack', async () => {
  const steps = (list) =>
    list
      .let(() => ({ n: 0 }))
      .loop(
        'count',
        ({ n }) => n < 20_000,
        (loop) => loop.update('next', ({ n }) => ({ n: n + 1 })),
      )
      .output(({ n }) => n);
  expect(await run(steps)).toBe(20_000);
});

test.each([
  ['a step', (body) => body.step('inner', boom)],
  ['an async step', (body) => body.step('inner', async () => boom())],
  ['an input', (body) => body.invoke('inner', sleep, boom)],
  ['an update of an output', (body) => body.invoke('inner', sleep, () => ({ ms: 1 }), { update: boom })],
  ['a condition', (body) => body.step('inner', () => 1, { when: boom })],
  ['the test of a loop', (body) => body.loop('inner', boom, (loop) => nap(loop))],
  [
    'an invoked machine',
    (body) =>
      body.invoke(
        'inner',
        defineSteps('child')((child) => child.output(boom)),
        () => null,
      ),
  ],
])('try catches the error of %s, with its place', async (_, body) => {
  expect(
    await run((steps) =>
      steps.try('outer', body, (handler) => handler.output(({ error }) => [error.code, error.step])),
    ),
  ).toEqual(['BOOM', 'outer/inner']);
  await expect(run(body)).rejects.toMatchObject({ code: 'BOOM', step: 'inner' });
});

test('a handler that throws its error on leaves its place as it was', async () => {
  const again = (handler) => handler.step('again', ({ error }) => Promise.reject(error));
  await expect(run((steps) => steps.try('outer', (body) => body.step('inner', boom), again))).rejects.toMatchObject({
    step: 'outer/inner',
  });
});

test('an invoked step can time out', async () => {
  const slow = defineSteps('slow')(nap);
  await expect(run((steps) => steps.invoke('wait', slow, () => null, { timeoutMs: 5 }))).rejects.toMatchObject({
    code: 'STEP_TIMEOUT',
    step: 'wait',
  });
});

test('invokeEach keeps to its concurrency and its order, and can stop early', async () => {
  const child = defineSteps('child')((steps) =>
    nap(steps).step('at', ({ input, services }) => (input === 'bad' ? boom() : services.now().slice(17, 19))),
  );
  const each = (options?) => (steps) =>
    steps
      .invokeEach('all', child, ({ input }) => ({ inputs: input, concurrency: 2 }), options)
      .output(({ all }) => all.map(({ output, error }) => output ?? error?.code ?? 'not started'));
  expect(await run(each(), ['bad', 'b', 'c', 'd', 'e'])).toEqual(['BOOM', '10', '20', '20', '30']);
  expect(await run(each({ stopIf: ({ error }) => !!error }), ['bad', 'b', 'c'])).toEqual(['BOOM', '10', 'not started']);
});

test.each([
  [(steps) => nap(steps.step('when', () => ({ at: new Date(0) }))), 'The variable when.at is a Date'],
  [(steps) => steps.step('result', () => new Map()), 'The output of the flow is a Map'],
])('what cannot be stored fails the flow, by name (%#)', async (steps, message) => {
  await expect(run(steps)).rejects.toMatchObject({ code: 'DATA_NOT_JSON', message: expect.stringContaining(message) });
});

test.each([
  [(steps) => nap(nap(steps)), 'nap is taken'],
  [(steps) => nap(steps, 'input'), 'input is taken'],
  [(steps) => nap(steps, 'a.b'), 'must be a letter'],
  [(steps) => void nap(steps), 'must return the list'],
])('a faulty list is refused when it is made (%#)', (steps, message) => {
  expect(() => stepsFlow(steps)).toThrow(message);
});

test('outside a node, a machine says where it must run', () => {
  const errors = [];
  const actor = createActor(stepsFlow(nap).machine, { input: null });
  actor.subscribe({ error: (error) => errors.push(error.code) });
  actor.start();
  expect(errors).toEqual(['NO_NODE']);
});
