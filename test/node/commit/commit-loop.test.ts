import { afterEach, expect, test, vi } from 'vitest';
import { z } from 'zod';
import cash, { issueCash } from '../../../examples/cash/app.js';
import { defineApp, waitForEvent } from '../../../src/index.js';
import { Feeds } from '../../../src/node/callers/feeds.js';
import { LiveFlow } from '../../../src/runtime/live-flow.js';
import { testNetwork } from '../../support.js';
import { echo, stepsFlow, talk } from '../../talk.js';

afterEach(() => vi.restoreAllMocks());

const ask = (steps) => steps.sendAndReceive('echo', z.json(), ({ bolt }) => ({ session: bolt, payload: 1 }));
const waiting = stepsFlow((steps) => steps.invoke('go', waitForEvent('go', z.object({})), () => ({})));

/** Makes `takeTurn` throw, as a bug of ours would, for the flows that `isFaulty` picks. */
function breakTurns(isFaulty: (flow: LiveFlow) => boolean) {
  const { takeTurn } = LiveFlow.prototype;
  return vi.spyOn(LiveFlow.prototype, 'takeTurn').mockImplementation(function (this: LiveFlow) {
    if (isFaulty(this)) throw new Error('No turn.');
    return takeTurn.call(this);
  });
}

test('every turn is plain data, which could cross to another thread', async () => {
  const takeTurn = vi.spyOn(LiveFlow.prototype, 'takeTurn');
  const network = await testNetwork({ apps: [cash] });
  await network.run('Acme', issueCash, { amount: '1.00', currency: 'USD', to: 'Bolt' });
  const { run } = await talk(ask);
  await expect(run()).rejects.toMatchObject({ code: 'NO_RESPONDER' });

  const turns = takeTurn.mock.results.map(({ value }) => value);
  expect(turns.some(({ commit }) => commit.transactions.length > 0)).toBe(true);
  expect(turns.some(({ commit }) => commit.outbox.length > 0)).toBe(true);
  expect(turns.some(({ afterCommit }) => afterCommit.failure)).toBe(true);
  expect(structuredClone(turns)).toStrictEqual(turns);
});

test('a flow whose turn cannot be taken is held at its checkpoint, while the others of that commit go on', async () => {
  const network = await testNetwork({ apps: [defineApp({ flows: [waiting] })] });
  const node = network.node('Acme');
  const [faulty, sound] = [await node.start(waiting, {}), await node.start(waiting, {})];
  const fault = breakTurns(({ id, status }) => id === faulty.id && status !== 'held');

  const sent = await Promise.allSettled([faulty.send({ type: 'go' }), sound.send({ type: 'go' })]);
  expect(sent).toMatchObject([{ reason: { code: 'UNEXPECTED_ERROR' } }, { status: 'fulfilled' }]);
  await expect(faulty.send({ type: 'go' })).rejects.toMatchObject({ code: 'FLOW_NOT_WAITING' });
  await network.advance(2_000);
  expect(await sound.info()).toMatchObject({ status: 'completed' });
  expect(await faulty.info()).toMatchObject({ status: 'held', error: { code: 'COMMIT_REFUSED' } });

  fault.mockRestore();
  await faulty.retry();
  await faulty.send({ type: 'go' });
  await network.advance(0);
  expect(await faulty.info()).toMatchObject({ status: 'completed' });
});

test('a responder whose first turn cannot be taken is held, and answers once it is retried', async () => {
  const { network, start, responderOn } = await talk(ask, echo);
  const fault = breakTurns(({ summary, status }) => summary.origin === 'peer' && status !== 'held');
  const run = await start();
  await network.advance(10_000);
  const responder = await responderOn('Bolt');
  expect(responder).toMatchObject({ status: 'held', error: { code: 'COMMIT_REFUSED' } });

  fault.mockRestore();
  await (await network.node('Bolt').flows.get(responder.id)).retry();
  await network.advance(10_000);
  expect(await run.info()).toMatchObject({ status: 'completed' });
});

test('a fault in acting on one commit does not stop the next', async () => {
  const network = await testNetwork({ apps: [defineApp({ flows: [waiting] })] });
  const node = network.node('Acme');
  const publish = vi.spyOn(Feeds.prototype, 'publish').mockImplementationOnce(() => {
    throw new Error('No feed.');
  });
  const runs = await Promise.all([node.start(waiting, {}), node.start(waiting, {})]);
  expect(publish.mock.results[0].type).toBe('throw');
  for (const run of runs) await run.send({ type: 'go' });
  await network.advance(0);
  for (const run of runs) expect(await run.info()).toMatchObject({ status: 'completed' });
});
