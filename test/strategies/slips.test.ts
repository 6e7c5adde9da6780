import { expect, test } from 'vitest';
import { z } from 'zod';
import * as lib from '../../src/index.js';
import { Deal, dealEntry, dealFlow, dealNetwork, dealResponder, deals } from '../deals.js';
import { failureOf } from '../support.js';
import { echo, stepsFlow, talk } from '../talk.js';

// Mistakes that the compiler lets pass, or that JavaScript has no compiler to catch.

const pair = { parties: ['Acme', 'Bolt'] };
const go = lib.waitForEvent('go', z.object({}));

test.each([
  [() => dealFlow({ outputConverter: lib.singleFinalizedTx }), 'must call its outputConverter: singleFinalizedTx('],
  [() => dealFlow({ txStrategy: lib.sideBySideTxStrategy }), 'Call it: sideBySideTxStrategy('],
  [() => dealResponder({ strategy: lib.typeCheckingResponder }), 'Call it: typeCheckingResponder('],
  [() => lib.typeCheckingResponder(Deal, { reviews: () => true }), 'at most { review }'],
  [() => stepsFlow((steps) => steps.invoke('a', lib.transact, () => ({}))), 'Call it: transact('],
  [() => stepsFlow((steps) => steps.invokeEach('a', undefined, () => ({}))), 'The step a needs a machine'],
  [() => stepsFlow((steps) => steps.invoke('a', go, () => ({}), { timeout: 1 })), 'unknown key "timeout"'],
  [() => stepsFlow((steps) => steps.step('a', () => 1, { role: 'seller' })), 'unknown key "role"'],
  [() => lib.typeCheckingResponder(Deal, { review: (steps) => steps, checks: [] }), 'unknown key "checks"'],
  [() => lib.transact({ identitySync: 'none' }), "needs 'normal', 'force' or 'skip'"],
  [() => lib.transact({ strategy: lib.simpleTxStrategy }), 'unknown key "strategy"'],
  [() => lib.sideBySideTxStrategy({ lifeCycle: lib.entrySteps.all }), 'unknown key "lifeCycle"'],
  [() => lib.externalCall(() => 1, { retry: 3 }), 'unknown key "retry"'],
  [() => lib.defineApp({ flows: [dealResponder()] }), 'List it under responders'],
])('a definition is refused: %#', (define, said) => {
  expect(define).toThrow(said);
});

test.each([
  [(steps) => steps.invoke('a', go, () => ({ timeout: 1 })), 'waitForEvent has the unknown key "timeout"'],
  [(steps) => steps.invoke('a', lib.sleep, () => ({ seconds: 1 })), 'sleep has the unknown key "seconds"'],
  [
    (steps) => steps.invoke('a', lib.receive(z.json()), ({ bolt }) => ({ session: bolt, timeout: 1 })),
    'receive has the unknown key "timeout"',
  ],
  [
    (steps) => steps.sendAndReceive('a', z.json(), ({ bolt }) => ({ session: bolt, payload: 1, timeoutMs: 1 })),
    'step a has the unknown key "timeoutMs"',
  ],
  [
    (steps) => steps.invoke('a', lib.send, ({ bolt }) => ({ session: bolt, body: 1 })),
    'send has the unknown key "body"',
  ],
  [(steps) => steps.receive('a', z.json(), ({ bolt }) => ({ session: bolt })), 'Expected a session itself'],
])('a step fails at once: %#', async (steps, said) => {
  const { run } = await talk(steps, echo);
  expect(await failureOf(run())).toMatchObject({ code: 'ARGUMENT_INVALID', message: expect.stringContaining(said) });
});

test.each([
  [({ builder }) => ({ builder, observer: ['Cove'] }), 'Entry 1 has the unknown key "observer"'],
  [({ builder }) => builder.addCommand(deals.commands.Agre), "one of a contract's commands"],
  [({ builder }) => builder.addCommand(deals.commands.Agree, []), 'must be an object, which can have signers, data'],
  [({ builder }) => builder.setTimeWindow({ from: 0, to: 1 }), 'unknown key "to"'],
])('an entry is refused before anything is signed: %#', async (spoil, said) => {
  const inputConverter = async ({ input, services }) => spoil(await dealEntry(input[0], services));
  const { network, flow } = await dealNetwork({ flow: { inputConverter } });
  expect((await failureOf(network.run('Acme', flow, [pair]))).message).toContain(said);
  expect(network.messages).toEqual([]);
});

test('a strategy that forgets to finalize does not pass for one with nothing to do', async () => {
  const txStrategy = lib.defineTxStrategy('idle', (steps) => steps.step('screen', () => true));
  const { network, flow } = await dealNetwork({ flow: { txStrategy } });
  expect((await failureOf(network.run('Acme', flow, [pair]))).message).toContain('never finalized entry 1');
});

test('a strategy that forgets to gather signatures is told whose are missing', async () => {
  const { signInitialTx, createSessions, finalize } = lib.entrySteps;
  const txStrategy = lib.defineTxStrategy('hasty', (steps) =>
    steps.use(signInitialTx).use(createSessions).use(finalize),
  );
  const { network, flow } = await dealNetwork({ flow: { txStrategy } });
  expect((await failureOf(network.run('Acme', flow, [pair]))).message).toMatch(/^Transaction \w+ lacks .* of O=Bolt/);
});

test('an event for a flow that waits for a peer is told so', async () => {
  const { network, start } = await talk(
    (steps) => steps.receive('a', z.json(), ({ bolt }) => bolt),
    (steps) => steps.invoke('b', go),
  );
  const run = await start();
  await network.settle();
  await expect(run.send({ type: 'go' })).rejects.toThrow('It waits for a message from O=Bolt');
});

test('a key without a value is no slip', async () => {
  const inputConverter = async ({ input, services }) => ({
    ...(await dealEntry(input[0], services)),
    error: undefined,
  });
  const { network, flow } = await dealNetwork({ flow: { inputConverter } });
  expect(await network.run('Acme', flow, [pair])).toHaveLength(1);
});
