import { describe, expect, test } from 'vitest';
import { createMachine } from 'xstate';
import { z } from 'zod';
import { closeSession, defineApp, defineFlow, defineSteps, externalCall, FlowError } from '../../src/index.js';
import { peerVersion, sessionSchema, sleep, swapIdentities, waitForEvent } from '../../src/index.js';
import { failureOf, testNetwork } from '../support.js';
import { stepsFlow, talk } from '../talk.js';

const go = waitForEvent('go', z.object({}));
const wait = (steps) => steps.invoke('go', go);
const waiting = defineFlow({ name: 'test.waiting', input: z.any(), steps: wait });
const never = () => new Promise(() => {});
const yes = () => true;
const failing = (code) => (steps) =>
  steps.step('fail', () => {
    throw new FlowError('No.', { code });
  });
const showCode = (steps) => steps.output(({ error }) => error.code);

async function alone(steps) {
  const flow = stepsFlow(steps);
  const network = await testNetwork({ parties: ['Acme'], notaries: [], apps: [defineApp({ flows: [flow] })] });
  const { id } = await network.node('Acme').start(flow, null);
  const run = () => network.node('Acme').flows.get(id);
  return { network, run, result: async () => network.until((await run()).result) };
}

/** Each kind of step that can wait, made to wait for ever. */
const endless = {
  step: (steps, options) => steps.step('it', never, options),
  update: (steps, options) => steps.update('it', never, options),
  invoke: (steps, options) => steps.invoke('it', go, options),
  invokeEach: (steps, options) => steps.invokeEach('it', go, () => ({ inputs: [{}, {}] }), options),
  subflow: (steps, options) => steps.subflow('it', waiting, () => null, options),
  branch: (steps, options) => steps.branch('it', yes, (then) => then.step('inner', never), undefined, options),
  loop: (steps, options) => steps.loop('it', yes, (loop) => loop.invoke('nap', sleep, () => ({ ms: 7_000 })), options),
  try: (steps, options) => steps.try('it', wait, showCode, { ...options, codes: ['OTHER'] }),
};

describe('timeoutMs', () => {
  test.each(Object.keys(endless))('ends a %s on time, across a crash, and leaves nothing running', async (kind) => {
    const { network, run, result } = await alone((steps) =>
      steps
        .try(
          'late',
          (body) => endless[kind](body, { timeoutMs: 60_000 }),
          (handler) => handler.output(({ error, services }) => [error.code, error.step, services.now()]),
        )
        .invoke('rest', sleep, () => ({ ms: 60_000 }))
        .output(({ late }) => late),
    );
    await network.advance(30_000);
    await network.crash('Acme');
    await network.restart('Acme');
    await network.advance(40_000);
    expect((await (await run()).info()).waits).toMatchObject([{ for: 'time' }]);
    expect(await result()).toEqual(['STEP_TIMEOUT', 'late/it', '2030-01-01T00:01:00.000Z']);
  });

  test('ignores what a late function gives', async () => {
    let finish;
    const slow = () => new Promise((resolve) => (finish = resolve));
    const { network, run, result } = await alone((steps) =>
      steps
        .let(() => ({ word: 'first' }))
        .try('late', (body) => body.update('change', slow, { timeoutMs: 5 }), showCode)
        .use(wait)
        .output(({ word }) => word),
    );
    await network.advance(10);
    finish({ word: 'late' });
    await network.settle();
    await (await run()).send({ type: 'go' });
    expect(await result()).toBe('first');
  });

  test('of a try goes to its handler, and does not bound that', async () => {
    const slowly = (handler) => handler.invoke('nap', sleep, () => ({ ms: 100 })).use(showCode);
    const { result } = await alone((steps) =>
      steps
        .try('late', wait, slowly, { timeoutMs: 5 })
        .try('early', failing('BOOM'), slowly, { timeoutMs: 5 })
        .output(({ late, early }) => [late, early]),
    );
    expect(await result()).toEqual(['STEP_TIMEOUT', 'BOOM']);
  });

  test('of a receive names the peer, and that of a step which ends in time does nothing', async () => {
    const options = { timeoutMs: 1_000 };
    const { run, network } = await talk(
      (steps) =>
        steps
          .send('hello', () => ({ payload: 1 }), options)
          .step('quick', async () => 1, options)
          .receive('reply', z.int(), { timeoutMs: 5_000 }),
      wait,
    );
    expect(await failureOf(run())).toMatchObject({ code: 'RECEIVE_TIMEOUT', peer: network.party('Bolt').name });
  });
});

test('a timeout ends a loop that never waits', async () => {
  const spinning = (steps) => steps.loop('spin', yes, (loop) => loop.update('turn', () => undefined), { timeoutMs: 0 });
  expect(await (await alone((steps) => steps.try('late', spinning, showCode))).result()).toBe('STEP_TIMEOUT');
});

test('when skips each kind of step', async () => {
  const options = { when: () => false };
  const kinds = [
    ...Object.values(endless),
    (steps) => steps.open('it', () => 'Nobody', options),
    (steps) => steps.send('it', () => ({ payload: 1 }), options),
    (steps) => steps.receive('it', z.int(), options),
    (steps) => steps.sendAndReceive('it', z.int(), () => ({ payload: 1 }), options),
    (steps) => steps.askEach('it', z.int(), () => ({ peers: ['Nobody'] }), options),
  ];
  const { result } = await alone((steps) =>
    kinds
      .reduce((list, kind, index) => list.branch(`kind${index}`, yes, (then) => kind(then, options)), steps)
      .output((variables) => kinds.map((_, index) => variables[`kind${index}`] ?? 'skipped')),
  );
  expect(await result()).toEqual(kinds.map(() => 'skipped'));
});

describe('a try with codes', () => {
  const only = (code) => (steps) => steps.try('inner', failing(code), () => steps.output(yes), { codes: ['A', 'B'] });

  test('catches those, and leaves others to the try around it', async () => {
    const { result } = await alone((steps) =>
      steps
        .try('caught', only('B'), showCode)
        .try('passed', only('C'), showCode)
        .output(({ caught, passed }) => [caught, passed]),
    );
    expect(await result()).toEqual([true, 'C']);
  });

  test('lets another error fail the flow at the step where it arose', async () => {
    const { result } = await alone(only('C'));
    expect(await failureOf(result())).toMatchObject({ code: 'C', step: 'inner/fail' });
  });

  test.each([[[]], ['A'], [[1]]])('is refused with %j', (codes) => {
    expect(() => stepsFlow((steps) => steps.try('a', wait, showCode, { codes }))).toThrow('one or more error codes');
  });
});

describe('a step that names no session', () => {
  const peerOf = (steps) => steps.output(({ input }) => input.session.peer.name);

  test('takes the one that there is, also after a restart', async () => {
    const withSchema = defineSteps({ name: 'a', input: z.object({ session: sessionSchema }), steps: peerOf });
    const { network, start } = await talk(
      (steps) =>
        wait(steps)
          .invoke('keys', swapIdentities)
          .invoke('version', peerVersion, { timeoutMs: 5 })
          .invoke('first', withSchema)
          .invoke('second', defineSteps('b')(peerOf))
          .invoke('close', closeSession)
          .output(({ version, first, second }) => [version, first, second]),
      (steps) => steps.invoke('keys', swapIdentities),
    );
    const { id } = await start();
    const run = await (await network.restart('Acme')).flows.get(id);
    await network.send('Acme', { type: 'go' });
    const { name } = network.party('Bolt');
    expect(await network.until(run.result)).toEqual([1, name, name]);
  });

  test('gives no session to an actor that needs no input', async () => {
    const mirrors = [
      createMachine({ type: 'final', context: ({ input }) => input, output: ({ context }) => context }),
      externalCall((input) => input),
      defineSteps({ name: 'a', input: z.strictObject({}), steps: (steps) => steps.output(({ input }) => input) }),
    ];
    const { run } = await talk((steps) =>
      mirrors
        .reduce((list, logic, index) => list.invoke(`m${index}`, logic), steps)
        .output(({ m0, m1, m2 }) => [m0, m1, m2]),
    );
    expect(await run()).toEqual([{}, {}, {}]);
  });

  test.each([
    (steps) => steps.open('cove', () => 'Cove').receive('a', z.int()),
    (steps) => steps.open('cove', () => 'Cove').send('a', () => ({ payload: 1 })),
    (steps) => steps.open('cove', () => 'Cove').invoke('a', swapIdentities),
    (steps) => steps.send('a', ({ skipped }) => ({ session: skipped, payload: 1 })),
  ])('never guesses: %#', async (steps) => {
    const { run, network } = await talk(steps);
    expect((await failureOf(run())).message).toContain('unless exactly one variable holds one');
    expect(network.messages).toEqual([]);
  });
});
