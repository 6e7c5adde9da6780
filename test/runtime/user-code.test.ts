import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { assign, createMachine, fromPromise, setup } from 'xstate';
import { z } from 'zod';
import { defineApp, defineFlow, defineService, externalCall, sleep, waitForEvent } from '../../src/index.js';
import { dealNetwork } from '../deals.js';
import { ODD_THROWS } from '../odd-throws.js';
import { failureOf, testNetwork } from '../support.js';
import { stepsFlow, talk } from '../talk.js';

// Vitest fails the run at an unhandled rejection, so each of these tests also shows that there is none.

const machineFlow = (machine) => defineFlow({ name: 'test.machine', input: z.any(), machine });

async function networkOf(flow, options = {}) {
  return testNetwork({ parties: ['Acme'], apps: [defineApp({ flows: [flow] })], ...options });
}

async function errorOf(flow) {
  return failureOf((await networkOf(flow)).run('Acme', flow, null));
}

describe('whatever is thrown', () => {
  const raise = (name) => {
    throw ODD_THROWS[name]();
  };
  const places = {
    step: (steps, name) => steps.step('oops', () => raise(name)),
    'async step': (steps, name) => steps.step('oops', async () => raise(name)),
    action: (steps, name) => steps.invoke('oops', createMachine({ entry: () => raise(name) })),
    'promise actor': (steps, name) =>
      steps.invoke(
        'oops',
        fromPromise(async () => raise(name)),
      ),
  };

  test.each(Object.keys(ODD_THROWS))('fails one flow, and ends its sessions: %s', async (name) => {
    const { network, run } = await talk(
      (steps) =>
        Object.entries(places).reduce(
          (list, [place, add], index) =>
            list.branch(
              `at${index}`,
              ({ input }) => input === place,
              (then) => add(then, name),
            ),
          steps.sendAndReceive('hello', z.number(), ({ bolt }) => ({ session: bolt, payload: 1 })),
        ),
      (steps) =>
        steps
          .receive('heard', z.number(), ({ session }) => session)
          .sendAndReceive('more', z.number(), ({ session }) => ({ session, payload: 2 })),
      { parties: ['Acme', 'Bolt'] },
    );
    for (const place of Object.keys(places)) await failureOf(run(place));
    await run('nowhere');
    await network.advance(10_000);
    expect(await network.unfinished()).toEqual([]);
    const { flows } = await network.node('Acme').flows.list({ status: 'failed' });
    expect(flows).toHaveLength(4);
    for (const { error } of flows) {
      expect(JSON.parse(JSON.stringify(error))).toMatchObject({
        code: expect.stringMatching(/^[A-Z_]+$/),
        message: expect.stringMatching(/./),
      });
      expect(error.message).not.toContain('[object');
      expect(error.message.length).toBeLessThan(70_000);
    }
  });

  test.each([
    [{ status: 503, message: 'The bank is closed.' }, 'The bank is closed. (status: 503)'],
    [
      { error: 'declined', request: { id: 7, apiKey: 'sk-1' } },
      'An object was thrown (error: declined, request: {id: 7, apiKey: (hidden)})',
    ],
    [new Response('', { status: 429 }), 'Response (status: 429)'],
    [
      new Error('Booking failed.', { cause: new AggregateError([new Error('no route')]) }),
      'Booking failed: AggregateError: no route',
    ],
  ])('stays readable: %#', async (thrown, message) => {
    expect((await errorOf(stepsFlow((steps) => steps.step('oops', () => Promise.reject(thrown))))).message).toBe(
      message,
    );
  });

  test('the cause under "fetch failed" is stored', async () => {
    const server = createServer((socket) => socket.once('data', () => socket.destroy()));
    await new Promise((listening) => server.listen(0, '127.0.0.1', listening));
    onTestFinished(() => void server.close());
    const flow = stepsFlow((steps) => steps.step('call', () => fetch(`http://127.0.0.1:${server.address().port}`)));
    const run = await (await networkOf(flow)).node('Acme').start(flow, null);
    await failureOf(run.result);
    expect((await run.info()).error.message).toMatch(/^fetch failed: .+/);
  });
});

describe('a promise that user code hands back', () => {
  const rejecting = async () => Promise.reject(new Error('Too late.'));
  const step = (steps) => steps.step('one', () => 1);

  test.each(
    Object.entries({
      when: (steps) => steps.step('one', () => 1, { when: rejecting }),
      branch: (steps) => steps.branch('which', rejecting, step),
      loop: (steps) => steps.loop('again', rejecting, step),
      output: (steps) => steps.output(rejecting),
      input: (steps) => steps.invoke('one', sleep, rejecting),
      update: (steps) => steps.invoke('one', sleep, () => ({ ms: 1 }), { update: rejecting }),
      plan: (steps) => steps.invokeEach('one', sleep, rejecting),
      stopIf: (steps) => steps.invokeEach('one', sleep, () => ({ inputs: [{ ms: 1 }] }), { stopIf: rejecting }),
      open: (steps) => steps.open('one', rejecting),
      send: (steps) => steps.send('one', rejecting),
      receive: (steps) => steps.receive('one', z.null(), rejecting),
      retryIf: (steps) => steps.invoke('one', externalCall(rejecting, { retries: 1, retryIf: rejecting })),
    }),
  )('fails its flow where an answer is needed at once: %s', async (_, steps) => {
    expect(await errorOf(stepsFlow(steps))).toMatchObject({
      code: 'DEFINITION_INVALID',
      message: expect.stringMatching(/returned a promise/),
    });
  });

  test('refuses the event that it was to check', async () => {
    const flow = stepsFlow((steps) => steps.invoke('one', waitForEvent('go', rejecting)));
    const run = await (await networkOf(flow)).node('Acme').start(flow, null);
    expect((await failureOf(run.send({ type: 'go' }))).code).toBe('EVENT_INVALID');
  });

  test('fails its flow if it comes from an action, and is logged if the flow has ended', async () => {
    const waiting = setup({ actions: { audit: rejecting } }).createMachine({ entry: 'audit', after: { 60_000: {} } });
    expect((await errorOf(machineFlow(waiting))).message).toBe('Too late.');
    const brief = machineFlow(
      createMachine({ entry: rejecting, initial: 'done', states: { done: { type: 'final' } } }),
    );
    const network = await networkOf(brief);
    await network.run('Acme', brief, null);
    expect(network.logs).toMatchObject([{ level: 'warn', cause: 'Too late.', flow: 'test.machine' }]);
  });

  test('harms nothing if it comes from a note, a listener, an inspector, a service or the logger', async () => {
    const Directory = defineService({ name: 'directory', create: rejecting });
    const flow = stepsFlow((steps) =>
      steps.step('one', ({ services }) => void services.get(Directory), { note: rejecting }),
    );
    const logger = { info: rejecting, warn: rejecting, error: rejecting };
    const network = await networkOf(flow, { inspect: rejecting, logger });
    network.node('Acme').flows.watch(rejecting);
    await network.run('Acme', flow, null);
  });
});

test('a logger that throws stops nothing', async () => {
  const full = () => JSON.parse('{');
  const { network, flow, texts } = await dealNetwork({ logger: { info: full, warn: full, error: full } });
  await failureOf(network.run('Acme', flow, [{ parties: ['Acme', 'Bolt'], text: 'not Bolt' }]));
  await network.run('Acme', flow, [{ parties: ['Acme', 'Bolt'] }]);
  expect(await texts('Bolt')).toEqual(['deal']);
});

test('a follower that falls far behind skips commits, and still ends where the flow did', async () => {
  const flow = stepsFlow((steps) =>
    steps
      .let(() => ({ n: 0 }))
      .loop(
        'poll',
        ({ n }) => n < 1_000,
        (loop) => loop.invoke('nap', sleep, () => ({ ms: 1 }), { update: (_, { n }) => ({ n: n + 1 }) }),
      )
      .output(({ n }) => n),
  );
  const network = await networkOf(flow);
  const run = await network.node('Acme').start(flow, null);
  expect(await network.until(run.result)).toBe(1_000);
  const naps = [];
  let last;
  for await (last of run.progress) if (last.path.at(-1) === 'nap' && last.status === 'done') naps.push(last);
  expect(naps.length).toBeGreaterThan(100);
  expect(naps.length).toBeLessThan(300);
  expect(last).toMatchObject({ path: [], status: 'done' });
});

test('a held flow keeps its references to actors, however often it is written', async () => {
  const machine = setup({ actors: { child: createMachine({}) } }).createMachine({
    entry: assign({ child: ({ spawn }) => spawn('child', { id: 'child' }) }),
    initial: 'waiting',
    states: { waiting: { on: { go: 'done' } }, done: { type: 'final' } },
    output: ({ context }) => context.child.id,
  });
  const flow = machineFlow(machine);
  const network = await networkOf(flow);
  const { id } = await network.node('Acme').start(flow, null);
  const without = await network.restart('Acme', { apps: [] });
  await failureOf((await without.flows.get(id)).send({ type: 'go' }));
  const run = await (await network.restart('Acme', { apps: [defineApp({ flows: [flow] })] })).flows.get(id);
  await network.send('Acme', { type: 'go' });
  expect(await run.result).toBe('child');
});
