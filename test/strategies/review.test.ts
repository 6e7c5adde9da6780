import { expect, test } from 'vitest';
import { z } from 'zod';
import { defineState, typeCheckingResponder, waitForEvent } from '../../src/index.js';
import { Deal, dealNetwork } from '../deals.js';
import { failureOf } from '../support.js';
import { talk } from '../talk.js';

const pair = { parties: ['Acme', 'Bolt'] };
const decide = waitForEvent('decide', z.object({ approved: z.any() }));
const review = (steps) =>
  steps
    .invoke('decision', decide, ({ session }) => ({ sessions: [session] }))
    .output(({ decision }) => decision.approved);

async function underReview(entry, { type = Deal, ...responder } = {}) {
  const strategy = typeCheckingResponder(type, { review });
  const { network, flow, texts } = await dealNetwork({ responder: { strategy, ...responder } });
  const run = await network.node('Acme').start(flow, [entry]);
  await network.settle();
  const reviewer = async () => network.node('Bolt').flows.get((await network.node('Bolt').flows.list()).flows[0].id);
  return { network, run, texts, reviewer };
}

test('nothing is signed until the review accepts, also across a restart', async () => {
  const { network, run, texts, reviewer } = await underReview(pair);
  await network.restart('Bolt');
  expect((await (await reviewer()).info()).waits).toMatchObject([{ for: 'event', event: 'decide' }]);
  expect(network.transcript().join()).not.toContain('accept');
  await (await reviewer()).send({ type: 'decide', approved: true });
  await network.until(run.result);
  expect(await texts('Bolt')).toEqual(['deal']);
});

test.each([
  [false, 'REVIEW_DECLINED'],
  ['yes', 'PEER_FAILED'],
])('a review that ends with %s signs nothing', async (approved, code) => {
  const { run, texts, reviewer } = await underReview(pair);
  await (await reviewer()).send({ type: 'decide', approved });
  expect((await failureOf(run.result)).code).toBe(code);
  expect(await texts('Bolt')).toEqual([]);
});

test('nobody is asked about what the types or the checks refuse', async () => {
  const Other = defineState({ name: 'test.Other', schema: z.object({}), participants: () => [] });
  const wrongType = await underReview(pair, { type: Other });
  expect((await wrongType.run.info()).error.code).toBe('TYPE_REFUSED');
  const unwanted = await underReview({ ...pair, text: 'not Bolt' });
  expect((await unwanted.run.info()).error.code).toBe('REQUIREMENT_FAILED');
});

test('the checks run again after the review, since their answer may have changed', async () => {
  let isOpen = true;
  const { run, reviewer } = await underReview(pair, { checks: [() => isOpen] });
  isOpen = false;
  await (await reviewer()).send({ type: 'decide', approved: true });
  expect((await failureOf(run.result)).code).toBe('REQUIREMENT_FAILED');
});

test('the wait ends when the initiator is killed, also after it has left memory', async () => {
  const { network, run, reviewer } = await underReview(pair);
  await network.advance(3_600_000);
  await run.kill();
  await network.settle();
  expect(await (await reviewer()).info()).toMatchObject({ status: 'failed', error: { code: 'PEER_FAILED' } });
});

test('a mere signer reviews, and does not wait for an outcome', async () => {
  const { network, run, reviewer } = await underReview({ parties: ['Acme'], signers: ['Acme', 'Bolt'] });
  await (await reviewer()).send({ type: 'decide', approved: true });
  await run.result;
  await network.settle();
  expect(await (await reviewer()).info()).toMatchObject({ status: 'completed', output: { role: 'signer' } });
});

test.each([
  ['fails', () => expect.fail(), 'PEER_FAILED'],
  ['ends', () => undefined, 'PEER_ENDED'],
])('a wait with sessions ends when the peer %s, even behind a message that is unread', async (_, last, code) => {
  const { network, start, responderOn } = await talk(
    (steps) => steps.send('hello', ({ bolt }) => ({ session: bolt, payload: 1 })).step('last', last),
    (steps) => steps.invoke('decision', decide, ({ session }) => ({ sessions: [session] })),
  );
  await start();
  await network.settle();
  expect((await responderOn('Bolt')).error.code).toBe(code);
});
