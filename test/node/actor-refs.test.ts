import { expect, test } from 'vitest';
import { createMachine, sendTo, setup } from 'xstate';
import { z } from 'zod';
import { defineApp, defineFlow } from '../../src/index.js';
import { testNetwork } from '../support.js';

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
