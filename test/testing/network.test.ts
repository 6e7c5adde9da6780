import { readdirSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import yo, { replyToYo, sendYo, Yo } from '../../examples/yo/app.js';
import { defineApp, defineFlow, sleep } from '../../src/index.js';
import { failureOf, scratchFolder, testNetwork } from '../support.js';

const DAY_MS = 86_400_000;

const nap = defineFlow({
  name: 'nap',
  input: z.number(),
  steps: (steps) => steps.invoke('nap', sleep, ({ input }) => ({ ms: input })).output(({ services }) => services.now()),
});

async function yoNetwork(options = {}) {
  const network = await testNetwork({ apps: [yo, defineApp({ flows: [nap] })], ...options });
  const yos = () => Promise.all(['Acme', 'Bolt', 'Cove'].map((name) => network.node(name).vault.count(Yo)));
  const send = (...to) => network.node('Acme').start(sendYo, { to });
  return { network, yos, send };
}

describe('the virtual clock', () => {
  it('stands still until it is advanced, and runs each timer at its own time', async () => {
    const { network } = await yoNetwork({ startAt: '2031-05-01T00:00:00Z' });
    const [long, short] = await Promise.all([3_000, 1_000].map((ms) => network.node('Acme').start(nap, ms)));
    await network.advance(999);
    expect((await short.info()).status).toBe('running');
    await network.advance(5_001);
    expect([await short.result, await long.result]).toEqual(['2031-05-01T00:00:01.000Z', '2031-05-01T00:00:03.000Z']);
    expect(network.now()).toBe('2031-05-01T00:00:06.000Z');
  });

  it('skips just as far as a result needs', async () => {
    const { network } = await yoNetwork();
    await network.run('Acme', sendYo, { to: ['Bolt'] });
    expect(network.now()).toBe('2030-01-01T00:00:00.000Z');
    const run = await network.node('Acme').start(nap, 30 * DAY_MS);
    expect(await network.until(run.result, 31 * DAY_MS)).toBe('2030-01-31T00:00:00.000Z');
    expect(network.now()).toBe('2030-01-31T00:00:00.000Z');
  });

  it('gives up at the limit, and says what the flows wait for', async () => {
    const { network, send } = await yoNetwork();
    network.partition('Bolt');
    const error = await failureOf(network.until((await send('Bolt')).result, 60_000));
    expect(error.code).toBe('TEST_STUCK');
    expect(error.message).toMatch(/60000 ms.*\n {2}yo.send on O=Acme.* waits for O=Bolt/);
  });
});

describe('messages', () => {
  it('read as a transcript', async () => {
    const { network } = await yoNetwork();
    const [{ id }] = await network.run('Acme', sendYo, { to: ['Bolt'] });
    await network.run('Bolt', replyToYo, { id, message: 'Yo yourself' });
    expect(network.transcript()).toEqual([
      'Acme -> Bolt: open yo.send, propose',
      'Bolt -> Acme: accept',
      'Acme -> Bolt: final',
      'Bolt -> Acme: recorded, end',
      'Bolt -> Acme: open yo.reply, propose',
      'Acme -> Bolt: accept',
      'Bolt -> Acme: prepare',
      'Acme -> Bolt: stored',
      'Bolt -> Notary: open partiture.notarise, notarise',
      'Notary -> Bolt: notarised, end',
      'Bolt -> Acme: final',
      'Acme -> Bolt: recorded, end',
    ]);
  });

  it('are delivered one at a time while the network is paused', async () => {
    const { network, yos, send } = await yoNetwork();
    network.pause();
    const run = await send('Bolt');
    expect(await network.step()).toBe('Acme -> Bolt: open yo.send, propose');
    expect(await yos()).toEqual([0, 0, 0]);
    expect(await network.step()).toBe('Bolt -> Acme: accept');
    expect(await yos()).toEqual([1, 0, 0]);
    await network.resume();
    expect(await run.result).toHaveLength(1);
    expect(await network.step()).toBeUndefined();
  });

  it('can overtake each other, and one that is sent again waits only once', async () => {
    const { network, send } = await yoNetwork();
    network.pause();
    await Promise.all([send('Bolt'), send('Cove')]);
    await network.advance(10_000);
    expect(await network.step(({ to }) => to.key === network.party('Cove').key)).toMatch(/^Acme -> Cove: open/);
    expect(await network.step()).toMatch(/^Acme -> Bolt: open/);
    expect(await network.step()).toBe('Cove -> Acme: accept');
  });

  it('can be lost, doubled and changed', async () => {
    const { network, yos, send } = await yoNetwork();
    let stop = network.intercept(({ payload }) => (payload?.type === 'final' ? [] : undefined));
    const run = await send('Bolt');
    await network.advance(5_000);
    expect(await yos()).toEqual([1, 0, 0]);
    stop();
    stop = network.intercept((message) => [message, message]);
    await network.until(run.result);
    expect(await yos()).toEqual([1, 1, 0]);
    expect(network.transcript()).toHaveLength(4);
    stop();
    network.intercept((message) => ({ ...message, payload: 'noise' }));
    expect((await failureOf(network.run('Acme', sendYo, { to: ['Bolt'] }))).code).toBe('PAYLOAD_INVALID');
  });

  it('can be injected', async () => {
    const { network, yos, send } = await yoNetwork();
    network.pause();
    await send('Bolt');
    await network.settle();
    await network.inject(network.messages[0]);
    expect(network.transcript().at(-1)).toBe('Bolt -> Acme: accept');
    await network.resume();
    expect(await yos()).toEqual([1, 1, 0]);
  });
});

it('a partition stops only what crosses it, until it is healed', async () => {
  const { network, yos, send } = await yoNetwork();
  network.partition('Acme', 'Cove');
  const [across] = await Promise.all([send('Bolt'), send('Cove')]);
  await network.advance(60_000);
  expect(await yos()).toEqual([1, 0, 1]);
  expect(await network.unfinished()).toMatchObject([{ id: across.id, party: network.party('Acme') }]);
  network.heal();
  await network.until(across.result);
  expect(await yos()).toEqual([2, 1, 1]);
});

describe('a node', () => {
  it.each([
    ['in memory', () => undefined],
    ['in a folder', scratchFolder],
  ])('keeps its flows and its vault through a crash and a restart, %s', async (_, folder) => {
    const dir = folder();
    const { network, yos, send } = await yoNetwork({ dir });
    await network.run('Acme', sendYo, { to: ['Cove'] });
    await network.crash('Bolt');
    const { id } = await send('Bolt');
    await network.advance(10_000);
    const before = network.node('Acme');
    expect(await network.restart('Acme')).not.toBe(before);
    expect((await failureOf(before.start(nap, 0))).code).toBe('NODE_STOPPED');
    await network.restart('Bolt');
    await network.until((await network.node('Acme').flows.get(id)).result);
    expect(await yos()).toEqual([2, 1, 1]);
    if (dir) expect(readdirSync(dir).filter((file) => file.endsWith('.db'))).toHaveLength(4);
  });

  it.each([
    ['crash-before', 0],
    ['crash-after', 1],
  ])('that meets %s at its commit of a transaction comes back with %i', async (fate, count) => {
    const { network, yos, send } = await yoNetwork();
    const stop = network.onCommit('Bolt', ({ transactions }) => (transactions.length > 0 ? fate : undefined));
    await send('Bolt');
    await network.settle();
    stop();
    network.partition('Bolt');
    await network.restart('Bolt');
    expect(await yos()).toEqual([1, count, 0]);
  });

  it.each(['memory', 'a folder'])('that loses its data in %s gets it back from its peers, twice', async (place) => {
    const { network, yos } = await yoNetwork({ dir: place === 'memory' ? undefined : scratchFolder() });
    for (const count of [1, 2]) {
      await network.run('Acme', sendYo, { to: ['Bolt'] });
      network.partition('Acme');
      await network.loseData('Bolt');
      await network.settle();
      expect(await yos()).toEqual([count, 0, 0]);
      network.heal();
      await network.advance(60_000);
      expect(await network.node('Bolt').recovery.status()).toMatchObject({ state: 'recovered' });
      expect(await yos()).toEqual([count, count, 0]);
    }
  });

  it('can restart with other settings', async () => {
    const { network } = await yoNetwork();
    await network.restart('Bolt', { apps: [] });
    expect((await failureOf(network.run('Acme', sendYo, { to: ['Bolt'] }))).code).toBe('NO_RESPONDER');
    expect(network.logs).toContainEqual(expect.objectContaining({ party: network.party('Acme').name }));
  });
});

it('the seed decides every key and id', async () => {
  const idFor = async (seed) => {
    const { network } = await yoNetwork({ seed });
    return (await network.run('Acme', sendYo, { to: ['Bolt'] }))[0].id;
  };
  const [first, again, other] = [await idFor(1), await idFor(1), await idFor(2)];
  expect(again).toBe(first);
  expect(other).not.toBe(first);
});
