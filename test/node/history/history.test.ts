import { expect, test } from 'vitest';
import { z } from 'zod';
import { HoldError, sleep, waitForEvent } from '../../../src/index.js';
import { applyChange, emptyTrail, encodeTrail } from '../../../src/machines/progress/trail.js';
import { Deal, dealNetwork } from '../../deals.js';
import { echo, talk } from '../../talk.js';

const entriesOf = ({ turns }) => turns.flatMap(({ entries }) => entries);
const messagesOf = (history) => entriesOf(history).filter(({ kind }) => kind === 'in' || kind === 'out');

const ask = (steps) =>
  steps
    .send('ask', ({ bolt, input }) => ({ session: bolt, payload: input }))
    .receive('answer', z.json(), ({ bolt }) => bolt);

test('the recorded steps of a transaction rebuild its trail, and its messages name the flows at the other end', async () => {
  const { network, flow } = await dealNetwork();
  const run = await network.node('Acme').start(flow, [{ parties: ['Acme', 'Bolt'], text: 'one' }]);
  const [tx] = await run.result;
  const history = await network.node('Acme').inspection.history(run.id);
  const trail = emptyTrail();
  for (const entry of entriesOf(history)) if (entry.kind === 'step') applyChange(trail, entry);
  expect(encodeTrail(trail)).toBe(encodeTrail(history.trail));
  expect(history.turns.flatMap(({ transactions }) => transactions)).toEqual([tx.id]);
  expect(JSON.stringify(history.turns[0].contexts)).toContain(Deal.name);

  const [proposal] = messagesOf(history);
  expect(proposal).toMatchObject({ kind: 'out', type: 'propose', peer: network.node('Bolt').me.name });
  const theirs = await network.node('Bolt').inspection.history(proposal.peerFlowId);
  expect(messagesOf(theirs)[0]).toMatchObject({ kind: 'in', payload: proposal.payload, peerFlowId: run.id });
});

test('steps have their times, and an event its place before what it caused', async () => {
  const go = waitForEvent('go', z.object({}));
  const { network, start } = await talk((steps) =>
    steps.invoke('nap', sleep, () => ({ ms: 700 })).invoke('wait', go, () => ({})),
  );
  const run = await start();
  await network.advance(1_000);
  await run.send({ type: 'stop' }).catch(() => undefined);
  await run.send({ type: 'go' });
  const entries = entriesOf(await network.node('Acme').inspection.history(run.id));
  const told = entries.map(
    ({ path, status, type, atMs }) => `${atMs - entries[0].atMs} ${type ?? `${path} ${status}`}`,
  );
  expect(told.slice(2)).toEqual([
    '0 nap current',
    '700 nap done',
    '700 wait current',
    '1000 go',
    '1000 wait done',
    '1000  done',
  ]);
});

test('after a restart, long messages are excerpts and contexts are gone', async () => {
  const { network, start } = await talk(ask, echo);
  const run = await start({ text: 'x'.repeat(5_000), type: 'long' });
  await run.result;
  const before = await network.node('Acme').inspection.history(run.id);
  expect(messagesOf(before)[0].payload).toHaveLength(5_025);
  expect(before.turns[0].contexts[0].context.input.type).toBe('long');
  const after = await (await network.restart('Acme')).inspection.history(run.id);
  expect(messagesOf(after)).toMatchObject([
    { type: 'long', length: 5_025 },
    { type: 'long', ending: {} },
  ]);
  expect(messagesOf(after)[0].payload.length).toBeLessThan(200);
  expect(after.turns[0].contexts).toBeUndefined();
});

test.each([
  ['held', HoldError],
  ['failed', Error],
])('the context and error of a %s flow outlast a restart', async (status, Thrown) => {
  const { network, start } = await talk((steps) =>
    steps
      .step('count', () => 7)
      .step('trip', () => {
        throw new Thrown('No rate.');
      }),
  );
  const run = await start();
  await network.advance(1);
  const { turns } = await (await network.restart('Acme')).inspection.history(run.id);
  expect(turns.at(-1)).toMatchObject({ status, error: { message: 'No rate.' } });
  expect(turns.at(-1).contexts[0].context).toMatchObject({ count: 7 });
});

test('only the last 128 turns are kept, and only so much of one turn', async () => {
  let rounds = 0;
  const { network, start } = await talk((steps) =>
    steps
      .loop(
        'slow',
        () => rounds++ < 150,
        (loop) => loop.invoke('nap', sleep, () => ({ ms: 1 })),
      )
      .loop(
        'fast',
        () => rounds++ < 1_000,
        (loop) => loop.step('spin', () => 0),
      ),
  );
  const run = await start();
  await network.advance(200);
  const { turns } = await network.node('Acme').inspection.history(run.id);
  expect(turns.map(({ number }) => number)).toEqual(Array.from({ length: 128 }, (_, index) => index + 24));
  expect(turns.at(-1).entries).toHaveLength(400);
  expect(turns.at(-1)).toMatchObject({
    omitted: expect.toSatisfy((count) => count > 1_000),
    trail: { status: 'done' },
  });
});

test('a node with history off keeps none', async () => {
  const { network, start } = await talk(ask, echo, { history: false });
  const run = await start('hello');
  await run.result;
  expect(await network.node('Acme').inspection.history(run.id)).toMatchObject({ turns: [], trail: { status: 'done' } });
});
