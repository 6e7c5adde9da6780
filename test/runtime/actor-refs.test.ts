import { expect, test } from 'vitest';
import { assign, createActor, createMachine, sendTo, setup, stopChild } from 'xstate';
import { z } from 'zod';
import { defineApp, defineFlow } from '../../src/index.js';
import { failureOf, testNetwork } from '../support.js';

test("a child's reference to its parent outlasts a restart", async () => {
  const child = createMachine({
    context: ({ input }) => ({ parent: input.parent }),
    on: { go: { actions: sendTo(({ context }) => context.parent, { type: 'pong' }) } },
  });
  const machine = setup({ actors: { child } }).createMachine({
    initial: 'waiting',
    states: {
      waiting: { invoke: { src: 'child', input: ({ self }) => ({ parent: self }) }, on: { pong: 'done' } },
      done: { type: 'final' },
    },
    output: () => 'ponged',
  });
  const flow = defineFlow({ name: 'test.refs', input: z.null(), machine });
  const network = await testNetwork({ apps: [defineApp({ flows: [flow] })] });
  const { id } = await network.node('Acme').start(flow, null);
  const run = await (await network.restart('Acme')).flows.get(id);
  await run.send({ type: 'go' });
  expect(await run.info()).toMatchObject({ status: 'completed', output: 'ponged' });
});

test('a guard that throws refuses the event with a code, and the flow goes on', async () => {
  const guard = ({ event }) => event.order.isPaid;
  const machine = createMachine({
    initial: 'open',
    states: { open: { on: { go: { guard, target: 'done' } } }, done: { type: 'final' } },
  });
  const flow = defineFlow({ name: 'test.guard', input: z.null(), machine });
  const network = await testNetwork({ apps: [defineApp({ flows: [flow] })] });
  const run = await network.node('Acme').start(flow, null);
  await expect(run.send({ type: 'go' })).rejects.toMatchObject({ code: 'UNEXPECTED_ERROR' });
  await run.send({ type: 'go', order: { isPaid: true } });
  expect((await run.info()).status).toBe('completed');
});

async function networkOf(machine, input = z.null()) {
  const flow = defineFlow({ name: 'test.refs', input, machine });
  return { flow, network: await testNetwork({ apps: [defineApp({ flows: [flow] })] }) };
}

test('a reference to an actor that was stopped reaches neither its successor nor the flow, restart after restart', async () => {
  const child = createMachine({ on: { ping: { actions: sendTo(({ self }) => self._parent, { type: 'ping' }) } } });
  const spawning = (name) => assign({ [name]: ({ spawn }) => spawn('child', { id: 'child' }) });
  const { flow, network } = await networkOf(
    setup({ actors: { child } }).createMachine({
      initial: 'first',
      on: { ping: '.pinged' },
      states: {
        first: { entry: spawning('old'), on: { stop: { target: 'none', actions: stopChild('child') } } },
        none: { on: { again: 'second' } },
        second: {
          entry: spawning('fresh'),
          on: {
            old: { actions: sendTo(({ context }) => context.old, { type: 'ping' }) },
            fresh: { actions: sendTo(({ context }) => context.fresh, { type: 'ping' }) },
          },
        },
        pinged: { type: 'final' },
      },
    }),
  );
  const { id } = await network.node('Acme').start(flow, null);
  const statuses = [];
  for (const type of ['stop', 'again', 'old', 'fresh']) {
    const run = await (await network.restart('Acme')).flows.get(id);
    await run.send({ type });
    statuses.push((await run.info()).status);
  }
  expect(statuses).toEqual(['running', 'running', 'running', 'completed']);
});

test('an actor from outside the flow cannot be stored', async () => {
  const outside = createActor(createMachine({})).start();
  const { flow, network } = await networkOf(createMachine({ context: { outside } }));
  expect((await failureOf(network.run('Acme', flow, null))).message).toContain('outside is an actor from outside');
});

test('input cannot pose as an actor', async () => {
  const { flow, network } = await networkOf(createMachine({}), z.unknown());
  await expect(network.node('Acme').start(flow, { a: { xstate$$type: 1, path: [] } })).rejects.toThrow('reserved key');
});
