import { rmSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { createLocalNetwork, defineApp, defineFlow } from '../../../src/index.js';
import { fileOf } from '../../../src/local/network.js';
import { sqliteStorage } from '../../../src/storage/sqlite/storage.js';
import { failureOf, scratchFolder, testNetwork } from '../../support.js';
import { lostKeysSuite } from './lost-keys.js';
import { makeKeys, purseApp, recall, rowsOf } from './purse.js';

describe('a node on SQLite', () =>
  lostKeysSuite(() => {
    const storage = sqliteStorage({ file: ':memory:' });
    return { connect: () => storage, run: () => expect.unreachable() };
  }));

it('makes no key twice, whatever becomes of its commits', async () => {
  const make = defineFlow({
    name: 'test.make',
    input: z.null(),
    steps: (steps) => steps.step('first', ({ services }) => services.freshIdentity().key).output(({ first }) => first),
  });
  const network = await testNetwork({ parties: ['Acme'], apps: [defineApp({ flows: [make] })] });
  for (const fate of ['fail', 'lose-answer', 'crash-before', 'crash-after'] as const) {
    const undo = network.onCommit('Acme', () => (undo(), fate));
    await network.run('Acme', make, null).catch(() => undefined);
    if (fate.startsWith('crash')) await network.restart('Acme');
    await network.run('Acme', make, null);
  }
  const { flows } = await network.node('Acme').flows.list({ name: make.name });
  expect(new Set(flows.map(({ output }) => output)).size).toBe(flows.length);
  expect(flows.length).toBeGreaterThanOrEqual(6);
});

it('has a flow wait for its key until the node has recovered', async () => {
  const dir = scratchFolder();
  const network = await testNetwork({ parties: ['Acme', 'Bank'], apps: [purseApp], dir, keyGap: 8 });
  const before: string[] = await network.run('Acme', makeKeys, { count: 40 });
  const voucher = await network.run('Acme', rowsOf, []);
  await Promise.all(['Acme', 'Bank'].map((name) => network.node(name).stop()));
  rmSync(fileOf(dir, network.party('Acme')));
  const run = await (await network.restart('Acme')).start(makeKeys, { count: 1 });
  await network.advance(5_000);
  expect(await run.info()).toMatchObject({ status: 'running' });
  await network.run('Acme', recall, voucher);
  await network.restart('Bank');
  expect(new Set([...before, ...(await network.until<string[]>(run.result))]).size).toBe(41);
});

it.each([0, 1.5, 2e6])('refuses the key gap %d', async (keyGap) => {
  const { code, message } = await failureOf(createLocalNetwork({ parties: ['Acme'], keyGap }));
  expect([code, message]).toEqual(['CONFIG_INVALID', expect.stringContaining('keyGap')]);
});
