import { execFile } from 'node:child_process';
import path from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

const cwd = path.resolve(import.meta.dirname, '../..');
const example = (name) =>
  promisify(execFile)(process.execPath, ['--import', 'tsx', 'examples/run.ts', name], { cwd, timeout: 200_000 });

test.each([
  ['yo', 'NOTARY_CONFLICT'],
  ['cash', '82.50 GBP'],
  ['trade', '950.00 GBP, observed'],
  ['invoice', 'sales has 94.80 GBP'],
  ['cookbook', 'ledger.upgradeStates: done'],
])('the example %s runs and exits 0', async (name, shown) => {
  expect((await example(name)).stdout).toContain(shown);
});

test('an unknown name lists the names', async () => {
  await expect(example('../src')).rejects.toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/cash, cookbook, .*invoice, .*trade, yo/),
  });
});
