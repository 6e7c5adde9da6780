import { describe, expect, test } from 'vitest';
import { createMachine } from 'xstate';
import { z } from 'zod';
import { defineApp, defineFlow, defineResponder, requireThat } from '../../src/index.js';
import { dealFlow, dealResponder, deals } from '../deals.js';
import { failureOf, testNetwork } from '../support.js';

const flow = dealFlow();
const both = [{ parties: ['Acme', 'Bolt'] }];
const outer = (options) => defineResponder({ flow, name: 'outer', ...options });

const WRAPPINGS = {
  strategy: ({ machine }) => ({ strategy: machine }),
  machine: ({ machine }) => ({ machine }),
  'a machine twice over': ({ machine }) => ({ machine: outer({ name: 'middle', machine }).machine }),
  steps: ({ machine }) => ({ steps: (steps) => steps.invoke('inner', machine, ({ session }) => ({ session })) }),
  'a plain machine': ({ machine }) => ({
    machine: createMachine({
      context: ({ input }) => input,
      initial: 'inner',
      states: {
        inner: { invoke: { src: machine, input: ({ context }) => context, onDone: 'done' } },
        done: { type: 'final' },
      },
    }),
  }),
};

function networkWith(responder, flows = [flow]) {
  return testNetwork({ apps: [defineApp({ contracts: [deals], flows, responders: [responder] })] });
}

describe.each(Object.keys(WRAPPINGS))('a responder that wraps another as %s', (how) => {
  const wrap = WRAPPINGS[how];
  const never = () => requireThat('never', false);

  test.each([
    ['inner', { checks: [never] }],
    ['inner', { beforeSigning: never }],
    ['outer', { checks: [never] }],
    ['outer', { beforeSigning: never }],
  ])('signs nothing against a refusal of the %s one (%#)', async (which, refusing) => {
    const inner = dealResponder(which === 'inner' ? refusing : {});
    const network = await networkWith(outer({ ...wrap(inner), ...(which === 'outer' && refusing) }));
    expect((await failureOf(network.run('Acme', flow, both))).code).toBe('REQUIREMENT_FAILED');
    expect(network.transcript().join()).not.toContain('accept');
  });

  test('runs each hook of both once, the outer first', async () => {
    const ran = [];
    const hooks = (name) => ({
      checks: [() => void ran.push(`${name} check`)],
      beforeSigning: async () => void ran.push(`${name} beforeSigning`),
      afterFinality: () => ran.push(`${name} afterFinality`),
    });
    const network = await networkWith(outer({ ...wrap(dealResponder(hooks('inner'))), ...hooks('outer') }));
    await network.run('Acme', flow, both);
    await network.settle();
    expect(ran).toEqual(
      ['check', 'beforeSigning', 'afterFinality'].flatMap((hook) => [`outer ${hook}`, `inner ${hook}`]),
    );
  });
});

test("a flow that is given another's machine keeps its mayServe and its afterEntry", async () => {
  const entries = [];
  const inner = dealFlow({ name: 'inner', mayServe: () => false, afterEntry: ({ input }) => entries.push(input) });
  const wrapper = defineFlow({ name: flow.name, input: z.any(), machine: inner.machine });
  const network = await networkWith(dealResponder(), [wrapper]);
  const input = [{ parties: ['Acme'], text: 'own' }];
  const [own] = await network.run('Acme', wrapper, input);
  expect(entries).toEqual([input]);
  const shown = network.run('Acme', wrapper, [{ ...both[0], text: 'shown', spend: own.outputs[0].ref }]);
  expect((await failureOf(shown)).code).toBe('NOT_SERVED');
});
