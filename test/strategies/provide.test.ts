import { expect, it } from 'vitest';
import { assign, fromPromise, setup, StateMachine } from 'xstate';
import { z } from 'zod';
import yo, { sendYo, Yo } from '../../examples/yo/app.js';
import { defineApp, defineFlow, defineResponder, FlowError, waitForEvent } from '../../src/index.js';
import { sideBySideTxStrategy, simpleResponder, simpleTxStrategy, typeCheckingResponder } from '../../src/index.js';
import { failureOf, testNetwork } from '../support.js';
import { stepsFlow } from '../talk.js';

const refusing = (code: string) => fromPromise(() => Promise.reject(new FlowError('Replaced.', { code })));

async function run(flow, input?, responders = yo.responders) {
  const network = await testNetwork({ apps: [defineApp({ contracts: yo.contracts, flows: [flow], responders })] });
  return network.run('Acme', flow, input);
}

it('exposes real machines', () => {
  const strategies = [simpleTxStrategy, sideBySideTxStrategy(), simpleResponder, typeCheckingResponder(Yo)];
  for (const machine of [sendYo.machine, yo.responders[0].machine, ...strategies])
    expect(machine).toBeInstanceOf(StateMachine);
});

it("replaces a step's actor by the names of the steps around it, and leaves the original alone", async () => {
  const decide = waitForEvent('decide', z.object({}));
  const flow = stepsFlow((steps) =>
    steps.branch(
      'check',
      () => true,
      (yes) => yes.invoke('approval', decide, () => ({ timeoutMs: 1 })),
    ),
  );
  expect(await run(flow.provide({ actors: { 'check/then/approval': fromPromise(async () => 'yes') } }))).toBe('yes');
  expect((await failureOf(run(flow))).code).toBe('EVENT_TIMEOUT');
});

it("replaces a flow's strategy, and a protocol within that", async () => {
  const strategy = simpleTxStrategy.provide({ actors: { 'ENTRIES/ENTRY/FINALIZE': refusing('NO_FINALITY') } });
  const flow = sendYo.provide({ actors: { 'EXECUTE_TRANSACTIONS/txStrategy': strategy } });
  expect((await failureOf(run(flow, { to: ['Bolt'] }))).code).toBe('NO_FINALITY');
});

it("replaces a responder's strategy, and a protocol within that", async () => {
  const strategy = simpleResponder.provide({ actors: { RECEIVE_PROPOSAL: refusing('CLOSED') } });
  const responder = defineResponder({ flow: sendYo, strategy: simpleResponder }).provide({
    actors: { RESPOND: strategy },
  });
  expect((await failureOf(run(sendYo, { to: ['Bolt'] }, [responder]))).code).toBe('CLOSED');
});

it("replaces a plain machine's actions, guards and delays", async () => {
  const machine = setup({
    actions: { note: assign({ said: 'own' }) },
    guards: { isOpen: () => false },
    delays: { rest: 1e12 },
  }).createMachine({
    context: { said: '' },
    initial: 'resting',
    states: {
      resting: { after: { rest: { guard: 'isOpen', target: 'over', actions: 'note' } } },
      over: { type: 'final' },
    },
    output: ({ context }) => context.said,
  });
  const flow = defineFlow({ name: 'test.plain', input: z.any(), machine });
  const given = {
    actions: { note: assign({ said: 'provided' }) },
    guards: { isOpen: () => true },
    delays: { rest: 5 },
  };
  expect(await run(flow.provide(given))).toBe('provided');
});

it('refuses an actor that the machine does not have, and one for a step that only runs a function', () => {
  const actor = fromPromise(async () => undefined);
  expect(() => sendYo.provide({ actors: { txStrategy: actor } })).toThrow(
    'yo.send invokes no actor "txStrategy". It invokes EXECUTE_TRANSACTIONS/txStrategy.',
  );
  expect(() => sendYo.provide({ actors: { PROCESS_INPUT: actor } })).toThrow('invokes no actor');
  expect(() => yo.responders[0].provide({ actors: { respond: actor } })).toThrow('It invokes RESPOND.');
});
