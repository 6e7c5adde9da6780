import { expect, test } from 'vitest';
import { createMachine } from 'xstate';
import { z } from 'zod';
import { defineApp, defineFlow, defineResponder, sleep, waitForEvent } from '../../src/index.js';
import { testNetwork } from '../support.js';
import { echo, stepsFlow, talk } from '../talk.js';

const go = waitForEvent('go', z.object({}));
const waitingAt = (name, result, options = {}) =>
  stepsFlow(
    (steps) =>
      steps
        .step('price', () => 5)
        .invoke(name, go, () => ({}))
        .output(({ price }) => `${result} ${price}`),
    options,
  );

async function upgraded(before, flows) {
  const network = await testNetwork({ apps: [defineApp({ flows: [before] })] });
  const { id } = await network.node('Acme').start(before, null);
  const install = async (list) => (await network.restart('Acme', { apps: [defineApp({ flows: list })] })).flows.get(id);
  return { network, install, run: await install(flows) };
}

test('versions run side by side: a waiting flow keeps its own, and a new one gets the latest', async () => {
  const [first, second] = [waitingAt('wait', 'one'), waitingAt('pause', 'two', { version: 2 })];
  const { network, run } = await upgraded(first, [first, second]);
  const fresh = await network.node('Acme').start('test.talk', null);
  for (const each of [run, fresh]) await each.send({ type: 'go' });
  expect([await run.result, await fresh.result]).toEqual(['one 5', 'two 5']);
});

test('a migration carries a waiting flow to the new version', async () => {
  const migrate = ({ context, children }, from) => ({
    value: 'pause',
    context: { ...context, price: context.price * 100 + from },
    children: { pause: { ...children.wait, src: 'pause' } },
  });
  const { run } = await upgraded(waitingAt('wait', 'one'), [waitingAt('pause', 'two', { version: 2, migrate })]);
  await run.send({ type: 'go' });
  expect(await run.info()).toMatchObject({ version: 2, output: 'two 501' });
});

test('a timer follows the actor that a migration renames', async () => {
  const sleepingAt = (name, options) =>
    stepsFlow((steps) => steps.invoke(name, sleep, () => ({ ms: 60_000 })).output(() => name), options);
  const migrate = ({ context, children }) => ({
    value: 'pause',
    context,
    children: { pause: { ...children.wait, src: 'pause' } },
  });
  const { network, run } = await upgraded(sleepingAt('wait'), [sleepingAt('pause', { version: 2, migrate })]);
  expect(await network.until(run.result)).toBe('pause');
});

const spoil = (stored) => {
  stored.context.price = 0;
  throw new Error('Oops.');
};

test.each([
  ['its flow is gone', [], 'FLOW_NOT_INSTALLED', 'version 1 of test.talk'],
  ['only a later version is there', [waitingAt('wait', 'two', { version: 2 })], 'FLOW_NOT_INSTALLED', 'migrate'],
  [
    'its state was renamed',
    [waitingAt('pause', 'one')],
    'CHECKPOINT_MISMATCH',
    'the state wait of test.talk, which is gone',
  ],
  ['its migration throws', [waitingAt('wait', 'two', { version: 2, migrate: spoil })], 'CHECKPOINT_MISMATCH', 'Oops.'],
  [
    'its migration misses something',
    [waitingAt('pause', 'two', { version: 2, migrate: (stored) => ({ ...stored, value: 'pause' }) })],
    'CHECKPOINT_MISMATCH',
    'never started',
  ],
])(
  'when %s, a waiting flow is held, and goes on unharmed once its version is back',
  async (_, flows, code, message) => {
    const first = waitingAt('wait', 'one');
    const { network, run, install } = await upgraded(first, flows);
    await expect(run.send({ type: 'go' })).rejects.toThrow('It is held');
    await network.settle();
    expect((await run.info()).error).toMatchObject({ code, message: expect.stringContaining(message) });
    const back = await install([first]);
    await network.settle();
    await back.send({ type: 'go' });
    expect(await back.result).toBe('one 5');
  },
);

const machineFlow = (state, actors = {}) =>
  defineFlow({
    name: 'test.machine',
    input: z.null(),
    machine: createMachine({ initial: 'a', states: { a: state, b: { type: 'final' } } }, { actors }),
  });
const invoking = (src) =>
  machineFlow({ invoke: { id: 'child', src, input: { ms: 1_000 }, onDone: 'b' } }, { [src]: sleep });

test.each([
  ['a child actor was renamed', invoking('nap'), invoking('doze')],
  ['a delay was changed', machineFlow({ after: { 1_000: 'b' } }), machineFlow({ after: { 2_000: 'b' } })],
])('when %s, the flow is held where XState would let it hang', async (_, before, after) => {
  const { network, run } = await upgraded(before, [after]);
  await network.advance(5_000);
  expect(await run.info()).toMatchObject({ status: 'held', error: { code: 'CHECKPOINT_MISMATCH' } });
});

test('a draining node finishes what runs, refuses callers, and keeps peers waiting for the next version', async () => {
  const asking = (steps) =>
    steps
      .invoke('nap', sleep, ({ input }) => ({ ms: input }))
      .sendAndReceive('reply', z.json(), ({ bolt }) => ({ session: bolt, payload: 1 }));
  const { network, flow, start } = await talk(asking, echo);
  const slow = defineResponder({ flow, steps: (steps) => echo(steps.invoke('nap', sleep, () => ({ ms: 60_000 }))) });
  const bolt = await network.restart('Bolt', { apps: [defineApp({ flows: [flow], responders: [slow] })] });
  const [early, late] = [await start(0), await start(10_000)];
  await network.settle();
  const drained = bolt.drain();
  await expect(bolt.start(flow, 0)).rejects.toMatchObject({ code: 'NODE_DRAINING' });
  await network.until(drained);
  expect([(await early.info()).status, (await late.info()).status]).toEqual(['completed', 'running']);
  expect((await bolt.flows.list({ status: 'running' })).flows).toMatchObject([{ waits: [{ for: 'start' }] }]);
  const next = defineResponder({
    flow,
    version: 2,
    steps: (steps) => steps.send('answer', ({ session }) => ({ session, payload: 'new' })),
  });
  await network.restart('Bolt', { apps: [defineApp({ responders: [next] })] });
  expect(await network.until(late.result)).toBe('new');
});

test('resuming starts what peers opened meanwhile', async () => {
  const { network, start } = await talk(
    (steps) => steps.sendAndReceive('reply', z.json(), ({ bolt }) => ({ session: bolt, payload: 1 })),
    echo,
  );
  await network.until(network.node('Bolt').drain());
  const run = await start();
  await network.advance(60_000);
  expect((await run.info()).status).toBe('running');
  network.node('Bolt').resume();
  expect(await network.until(run.result, 0)).toBe(1);
});
