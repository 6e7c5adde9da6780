import { assign, setup } from 'xstate';
import { expect, expectTypeOf, test } from 'vitest';
import { z } from 'zod';
import {
  collectSignatures,
  defineApp,
  defineFlow,
  defineTxStrategy,
  entrySteps,
  finalize,
  finalizedTxs,
  outputStates,
  sideBySideTxStrategy,
  signInitialTx,
  singleFinalizedTx,
  singleState,
  withEntry,
} from '../../src/index.js';
import { Deal, dealEntry, dealFlow, dealNetwork } from '../deals.js';
import { failureOf } from '../support.js';

const pair = (text = 'deal') => ({ parties: ['Acme', 'Bolt'], text });

test('the lifecycle is a statechart of six states, whose fourth invokes the strategy', () => {
  const { machine } = dealFlow();
  expect(Object.keys(machine.states).filter((key) => !key.startsWith('_'))).toEqual([
    'INITIALIZE',
    'PROCESS_INPUT',
    'POST_PROCESS_INPUT',
    'EXECUTE_TRANSACTIONS',
    'POST_EXECUTE_TRANSACTIONS',
    'PROCESS_OUTPUT',
  ]);
  expect(machine.states.EXECUTE_TRANSACTIONS.states.txStrategy.invoke).toHaveLength(1);
});

test.each([
  [{ inputConverter: undefined }, 'needs one of inputConverter, processInput, steps, machine'],
  [{ outputConverter: undefined }, 'needs one of outputConverter, processOutput'],
  [{ processInput: () => ({ entries: [] }) }, 'has inputConverter and processInput'],
  [{ processOutput: () => 1 }, 'has outputConverter and processOutput'],
  [{ afterEntri: () => 1 }, 'has the option "afterEntri"'],
  [{ input: undefined }, 'needs a schema'],
  [{ version: 0 }, 'whole number from 1'],
  [{ name: 'partiture.settle' }, 'kept for built-in flows'],
  [{ name: 'a b' }, 'The name of a flow'],
  [{ identitySync: 'always' }, 'identitySync'],
])('a faulty definition is refused when it is made: %j', (options, message) => {
  expect(() => dealFlow(options)).toThrow(message);
});

test('an app refuses what is not a flow, and a node two flows of one name', async () => {
  expect(() => defineApp({ flows: [Deal] })).toThrow('flows[0]');
  expect(() => defineApp({ flow: [] })).toThrow('no flow');
  const apps = [defineApp({ flows: [dealFlow(), dealFlow()] })];
  await expect(dealNetwork({ apps })).rejects.toThrow('Two flows or responders are called test.deal');
});

test('hooks run in order, and see the call as it stands', async () => {
  const seen = [];
  const { network, flow } = await dealNetwork({
    flow: {
      inputConverter: undefined,
      outputConverter: undefined,
      initialize: async ({ input }) => seen.push(`initialize ${input.length}`),
      processInput: async ({ input, services }) => ({
        entries: await Promise.all(input.map((entry) => dealEntry(entry, services))),
        meta: { batch: 7 },
      }),
      postProcessInput: ({ call }) => ({ ...call, entries: call.entries.toReversed() }),
      afterSessions: ({ entry, index }) =>
        seen.push(`sessions ${index} ${entry.sessions.length} ${!!entry.initial} ${!!entry.counterSigned}`),
      afterEntry: async ({ entry, input, services }) =>
        seen.push(
          `entry ${entry.meta.text} of ${input.length} ${!!(await services.findTransaction(entry.finalized.id))}`,
        ),
      afterAll: ({ call }) => seen.push(`all ${call.entries.map(({ participants }) => participants.length)}`),
      onStrategyFailure: () => seen.push('failure'),
      processOutput: ({ call }) => call.meta.batch,
    },
  });
  expect(await network.run('Acme', flow, [pair('a'), pair('b')])).toBe(7);
  expect(seen).toEqual([
    'initialize 2',
    'sessions 0 1 true false',
    'entry b of 2 true',
    'sessions 1 1 true false',
    'entry a of 2 true',
    'all 2,2',
  ]);
});

test('onStrategyFailure sees the error and the call, and afterAll does not run', async () => {
  const seen = [];
  const onStrategyFailure = ({ error, call }) =>
    seen.push(
      error.code,
      call.entries.map(({ finalized }) => !!finalized),
    );
  const { network, flow } = await dealNetwork({ flow: { onStrategyFailure, afterAll: () => seen.push('all') } });
  const error = await failureOf(network.run('Acme', flow, [pair(), pair('not Bolt')]));
  expect(seen).toEqual(['REQUIREMENT_FAILED', [true, false]]);
  expect(error.step).toBe('EXECUTE_TRANSACTIONS/GATHER_SIGNATURES/AWAIT_SIGNATURES');
});

test('a failure after the ledger changed says so', async () => {
  const { network, flow, texts } = await dealNetwork({ flow: { outputConverter: singleFinalizedTx() } });
  const error = await failureOf(network.run('Acme', flow, [pair('a'), pair('b')]));
  expect(error).toMatchObject({ code: 'OUTPUT_AMBIGUOUS', step: 'PROCESS_OUTPUT', ledgerChanged: true });
  expect(error.message).toContain('The ledger had changed');
  expect(await texts('Bolt')).toEqual(['a', 'b']);
});

test.each([
  [outputStates(), (states) => states.map(({ data }) => data.text), ['a', 'b']],
  [outputStates(Deal, ({ text }) => text === 'b'), (states) => states.map(({ data }) => data.text), ['b']],
  [singleState(Deal, ({ text }) => text === 'a'), ({ data, ref }) => [data.text, ref.slice(-2)], ['a', ':0']],
])('output converter %#', async (outputConverter, view, expected) => {
  const { network, flow } = await dealNetwork({ flow: { outputConverter } });
  expect(view(await network.run('Acme', flow, [pair('a'), pair('b')]))).toEqual(expected);
});

test('input, output and metadata types are inferred', () => {
  const flow = defineFlow({
    name: 'test.typed',
    input: z.object({ text: z.string().default('') }),
    inputConverter: ({ input, services }) => ({ builder: services.transaction(), meta: { size: input.text.length } }),
    processOutput: ({ call }) => call.entries.map(({ meta }) => meta.size),
  });
  expectTypeOf(flow.types?.output).toEqualTypeOf<number[] | undefined>();
  expect(flow.name).toBe('test.typed');
});

test('bad input, an unknown flow and an entry that is no builder are named', async () => {
  const { network, flow } = await dealNetwork({ flow: { inputConverter: () => [{}] } });
  await expect(network.node('Acme').start(flow, [{ parties: 3 }])).rejects.toThrow('input[0].parties');
  await expect(network.node('Acme').start('nope', [])).rejects.toThrow('It has: test.deal');
  expect((await network.node('Acme').flows.list()).flows).toEqual([]);
  await expect(network.run('Acme', flow, [])).rejects.toMatchObject({ code: 'ENTRY_INVALID', step: 'PROCESS_INPUT' });
});

const audited = (steps) =>
  steps
    .use(entrySteps.signInitialTx)
    .step('audit', ({ entry }) => entry.initial.id)
    .update('KEEP', ({ entry }) => withEntry(entry, { transactions: { audited: entry.initial } }))
    .use(entrySteps.createSessions)
    .use(entrySteps.gatherSignatures)
    .use(entrySteps.finalize);

test.each([
  ['in turn', defineTxStrategy('audited', audited)],
  ['side by side', sideBySideTxStrategy({ lifecycle: audited })],
])('one lifecycle of named steps serves a strategy that runs entries %s', async (_, txStrategy) => {
  const processOutput = ({ call }) =>
    call.entries.map((entry) => [entry.transactions.audited.signatures.length, entry.finalized.signatures.length]);
  const { network, flow } = await dealNetwork({ flow: { txStrategy, outputConverter: undefined, processOutput } });
  expect(await network.run('Acme', flow, [pair(), pair()])).toEqual([
    [1, 2],
    [1, 2],
  ]);
});

const alone = setup({ actors: { signInitialTx, collectSignatures, finalize } }).createMachine({
  context: ({ input }) => ({ call: input.call, tx: undefined }),
  initial: 'signing',
  states: {
    signing: {
      invoke: {
        src: 'signInitialTx',
        input: ({ context }) => ({ builder: context.call.entries[0].builder }),
        onDone: { target: 'cooling', actions: assign({ tx: ({ event }) => event.output }) },
      },
    },
    cooling: { after: { 60_000: 'finalizing' } },
    finalizing: {
      invoke: {
        src: 'finalize',
        input: ({ context }) => ({ tx: context.tx, sessions: [] }),
        onDone: { target: 'done', actions: assign({ tx: ({ event }) => event.output }) },
      },
    },
    done: { type: 'final' },
  },
  output: ({ context: { call, tx } }) => ({ ...call, entries: [{ ...call.entries[0], finalized: tx }] }),
});

test('a plain machine is a strategy, given as an option or by provide', async () => {
  const provided = dealFlow({ outputConverter: finalizedTxs() }).provide({
    actors: { 'EXECUTE_TRANSACTIONS/txStrategy': alone },
  });
  for (const flow of [dealFlow({ txStrategy: alone }), provided]) {
    const { network, app, texts } = await dealNetwork();
    await network.restart('Acme', { apps: [{ ...app, flows: [flow] }] });
    const before = Date.parse(network.now());
    expect(await network.run('Acme', flow, [{ parties: ['Acme'] }])).toHaveLength(1);
    expect(Date.parse(network.now()) - before).toBe(60_000);
    expect(await texts('Acme')).toEqual(['deal']);
  }
});
