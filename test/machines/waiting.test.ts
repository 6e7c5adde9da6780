import { assign, createMachine, fromPromise, sendTo, setup } from 'xstate';
import { expect, test } from 'vitest';
import { z } from 'zod';
import {
  defineApp,
  defineFlow,
  defineService,
  externalCall,
  servicesOf,
  sleep,
  waitForEvent,
  waitForLedgerCommit,
} from '../../src/index.js';
import { dealNetwork } from '../deals.js';
import { testNetwork } from '../support.js';
import { stepsFlow } from '../talk.js';

const DAY_MS = 86_400_000;

async function started(flow, options = {}) {
  const network = await testNetwork({ parties: ['Acme', 'Bolt'], apps: [defineApp({ flows: [flow] })], ...options });
  const run = await network.node('Acme').start(flow, null);
  await network.settle();
  const restart = async () => {
    await network.crash('Acme');
    return (await network.restart('Acme')).flows.get(run.id);
  };
  return { network, run, restart };
}

const machineFlow = (machine) => defineFlow({ name: 'test.machine', input: z.null(), machine });

test.each([{ ms: 40 * DAY_MS }, { until: '2030-02-10T00:00:00.000Z' }])(
  'a sleep is not started over by a restart: %j',
  async (length) => {
    const { network, restart } = await started(
      stepsFlow((steps) => steps.invoke('nap', sleep, () => length).output(({ services }) => services.now())),
    );
    await network.advance(30 * DAY_MS);
    expect(await network.until((await restart()).result, 20 * DAY_MS)).toBe('2030-02-10T00:00:00.000Z');
  },
);

test('a sleep that came due while the node was down ends when it starts', async () => {
  const { network, run } = await started(
    stepsFlow((steps) => steps.invoke('nap', sleep, () => ({ ms: 1_000 })).output(() => 'up')),
  );
  await network.crash('Acme');
  await network.advance(DAY_MS);
  await network.restart('Acme');
  await network.settle();
  expect((await (await network.node('Acme').flows.get(run.id)).info()).output).toBe('up');
});

test("XState's own after, delayed events, spawned actors, parallel and history states survive a restart", async () => {
  const child = createMachine({
    initial: 'a',
    states: { a: { after: { 20_000: 'b' } }, b: { on: { poke: 'c' } }, c: { type: 'final' } },
  });
  const machine = setup({ actors: { child } }).createMachine({
    context: ({ spawn }) => ({ child: spawn('child') }),
    type: 'parallel',
    states: {
      poking: {
        entry: sendTo(({ context }) => context.child, { type: 'poke' }, { delay: 30_000 }),
        initial: 'waiting',
        states: { waiting: { on: { 'xstate.done.actor.*': 'done' } }, done: { type: 'final' } },
      },
      remembering: {
        initial: 'work',
        states: {
          work: {
            initial: 'one',
            on: { pause: 'paused' },
            states: {
              one: { after: { 1_000: 'two' } },
              two: { on: { finish: '#finished' } },
              back: { type: 'history' },
            },
          },
          paused: { after: { 10_000: 'work.back' } },
          finished: { id: 'finished', type: 'final' },
        },
      },
    },
    output: ({ self }) => servicesOf(self).now(),
  });
  const { network, run, restart } = await started(machineFlow(machine));
  await network.advance(2_000);
  await run.send({ type: 'pause' });
  const resumed = await restart();
  await network.advance(10_000);
  await resumed.send({ type: 'finish' });
  expect(await network.until((await restart()).result)).toBe('2030-01-01T00:00:30.000Z');
});

test('a promise actor and an async step run again after a restart', async () => {
  const calls = [];
  const twice = (name) => (
    calls.push(name),
    calls.filter((each) => each === name).length === 1 ? new Promise(() => {}) : Promise.resolve(name)
  );
  const machine = setup({ actors: { work: fromPromise(() => twice('actor')) } }).createMachine({
    initial: 'a',
    states: {
      a: { invoke: { src: 'work', onDone: { target: 'b', actions: assign({ got: ({ event }) => event.output }) } } },
      b: { type: 'final' },
    },
    output: ({ context }) => context.got,
  });
  for (const [flow, name] of [
    [machineFlow(machine), 'actor'],
    [stepsFlow((steps) => steps.step('work', () => twice('step'))), 'step'],
  ]) {
    const { network, restart } = await started(flow);
    await network.advance(60_000);
    expect(await network.until((await restart()).result)).toBe(name);
  }
  expect(calls).toEqual(['actor', 'actor', 'step', 'step']);
});

const decision = (timeoutMs?) =>
  stepsFlow((steps) =>
    steps.invoke('decision', waitForEvent('decide', z.object({ yes: z.boolean() })), () => ({ timeoutMs })),
  );

test('a flow waits days for a person, and refuses events that it does not wait for', async () => {
  const { network, restart } = await started(decision());
  await network.advance(9 * DAY_MS);
  const run = await restart();
  expect((await run.info()).waits).toMatchObject([{ for: 'event', event: 'decide' }]);
  await expect(run.send({ type: 'decide', yes: 'maybe' })).rejects.toMatchObject({ code: 'EVENT_INVALID' });
  await expect(run.send({ type: 'other' })).rejects.toThrow('It waits for decide');
  await expect(run.send({ type: 'xstate.done.actor.decision' })).rejects.toMatchObject({ code: 'EVENT_INVALID' });
  await run.send({ type: 'decide', yes: true });
  expect(await (await restart()).result).toEqual({ yes: true });
  await expect((await restart()).send({ type: 'decide', yes: false })).rejects.toMatchObject({
    code: 'FLOW_NOT_WAITING',
  });
});

test('a decision can time out', async () => {
  const { network, run } = await started(decision(60_000));
  await expect(network.until(run.result)).rejects.toMatchObject({ code: 'EVENT_TIMEOUT', step: 'decision' });
});

const calling = (call, options?) =>
  stepsFlow((steps) => steps.invoke('call', externalCall(call, options), () => 'order'));

test('an external call keeps its idempotency key over retries and a restart, and is aborted when cut short', async () => {
  const attempts = [];
  const { network, restart } = await started(
    calling(
      (input, { idempotencyKey, signal, services }) => {
        attempts.push({ idempotencyKey, signal, at: services.now().slice(14, 19) });
        if (attempts.length === 1) throw new Error('busy');
        return attempts.length < 4 ? new Promise(() => {}) : `${input} booked`;
      },
      { retries: 2, timeoutMs: 20_000 },
    ),
  );
  await network.advance(15_000);
  expect(await network.until((await restart()).result)).toBe('order booked');
  expect(attempts.map(({ at }) => at)).toEqual(['00:00', '00:01', '00:15', '00:37']);
  expect(new Set(attempts.map(({ idempotencyKey }) => idempotencyKey)).size).toBe(1);
  expect(attempts.slice(1, 3).map(({ signal }) => signal.aborted)).toEqual([true, true]);
});

test('an external call starts only once its key is durable', async () => {
  const events = [];
  const flow = calling(() => void events.push('call'));
  const network = await testNetwork({ apps: [defineApp({ flows: [flow] })] });
  network.onCommit('Acme', () => (events.push('commit') === 1 ? 'fail' : undefined));
  await network.run('Acme', flow, null);
  expect(events).toEqual(['commit', 'commit', 'call', 'commit']);
});

test.each([
  [() => new Promise(() => {}), {}, 'CALL_TIMEOUT', 1],
  [() => Promise.reject(new Error('no')), { retries: 2 }, 'UNEXPECTED_ERROR', 3],
  [() => Promise.reject(new Error('no')), { retries: 2, retryIf: () => false }, 'UNEXPECTED_ERROR', 1],
  [() => new Date(0), { retries: 2 }, 'DATA_NOT_JSON', 1],
])('an external call fails in the end (%#)', async (call, options, code, count) => {
  let calls = 0;
  const { network, run } = await started(calling(() => (calls++, call()), options));
  await expect(network.until(run.result)).rejects.toMatchObject({ code });
  expect(calls).toBe(count);
});

test('a flow waits for a transaction that another flow records', async () => {
  const watch = stepsFlow((steps) =>
    steps
      .invoke('tx', waitForLedgerCommit, ({ input }) => ({ txId: input, timeoutMs: 60_000 }))
      .output(({ tx }) => tx.id),
  );
  const ids = [];
  const { network, flow, app } = await dealNetwork({
    flow: { afterSessions: ({ entry }) => ids.push(entry.initial.id) },
  });
  await network.restart('Bolt', { apps: [app, defineApp({ flows: [watch] })] });
  network.pause();
  await network.node('Acme').start(flow, [{ parties: ['Acme', 'Bolt'] }]);
  const { id } = await network.node('Bolt').start(watch, ids[0]);
  const run = await (await network.restart('Bolt')).flows.get(id);
  await network.resume();
  expect(await network.until(run.result)).toBe(ids[0]);
  expect(await network.run('Bolt', watch, ids[0])).toBe(ids[0]);
  await expect(network.run('Bolt', watch, '0'.repeat(64))).rejects.toMatchObject({ code: 'COMMIT_TIMEOUT' });
});

test('a service is made once for each node, unless its operator provides one', async () => {
  const Counter = defineService({ name: 'counter', create: () => ({ n: 0 }) });
  const flow = stepsFlow((steps) => steps.step('count', ({ services }) => ++services.get(Counter).n));
  const settingsOf = ({ name }) => (name.includes('Cove') ? { services: [Counter.provide({ n: 100 })] } : undefined);
  const network = await testNetwork({ apps: [defineApp({ flows: [flow] })], settingsOf });
  const counts = [];
  for (const name of ['Acme', 'Acme', 'Bolt', 'Cove']) counts.push(await network.run(name, flow, null));
  expect(counts).toEqual([1, 2, 1, 101]);
});

test('the helpers tell parties apart', async () => {
  const { run, network } = await started(
    stepsFlow((steps) =>
      steps.step('all', async ({ services }) => {
        const [bolt, secret] = [services.party('bolt'), services.freshIdentity()];
        const parties = [services.me, bolt, secret];
        const owners = [
          await services.partyByKey(bolt.key),
          await services.partyByKey(secret),
          await services.partyByKey('0'.repeat(64)),
        ];
        return [
          services.peers(),
          services.notaries(),
          owners,
          (await services.ours(parties)).length,
          await services.theirs(parties),
        ];
      }),
    ),
  );
  const [acme, bolt, notary] = ['Acme', 'Bolt', 'Notary'].map(network.party);
  expect(await run.result).toEqual([[bolt], [notary], [bolt, acme, undefined], 2, [bolt]]);
});
