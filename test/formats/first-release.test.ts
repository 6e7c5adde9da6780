import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { readKeyFile } from '../../src/host/files/key-file.js';
import { isWideName, parseName } from '../../src/ledger/network/x500-name.js';
import { json, partiture, root } from '../cli/processes.js';
import { seeded } from '../ledger/fixtures.js';
import { scratchFolder } from '../support.js';

const COMMIT = '88d3b5a';
const skips = !process.env.CI && spawnSync('git', ['cat-file', '-e', COMMIT], { cwd: root }).status !== 0;
if (skips) console.warn(`The tests against the first release are skipped: this copy has no git commit ${COMMIT}.`);

function attempt<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

describe.skipIf(skips)('the code of the first release', () => {
  let folder: string;
  let released;
  beforeAll(async () => {
    // Within the project, where its imports find their packages.
    mkdirSync(join(root, 'build'), { recursive: true });
    folder = mkdtempSync(join(root, 'build/first-release-'));
    const input = execFileSync('git', ['archive', COMMIT, 'src/ledger'], { cwd: root });
    execFileSync('tar', ['-x', '-C', folder], { input });
    const files = ['x500-name', 'signed-network-map', 'keys'].map((name) => join(folder, `src/ledger/${name}.ts`));
    released = Object.assign({}, ...(await Promise.all(files.map((file) => import(file)))));
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  it('takes exactly the names of level 1, and reads them alike', () => {
    const value = fc.string({ unit: fc.constantFrom(...'aZоé3จำ ,="\\，\u200b\u00a0\u0301ﬁ'), maxLength: 5 });
    const names = fc.tuple(value, value).map(([O, L]) => `O=${O}, L=${L}, C=GB`);
    const agrees = fc.property(names, (name) => {
      expect(isWideName(name) ? undefined : attempt(() => parseName(name))).toEqual(
        attempt(() => released.parseName(name)),
      );
    });
    fc.assert(agrees, { ...seeded, numRuns: 3000 });
  });

  it('writes the very bytes of a map of level 1, and asks for an upgrade once the level is raised', async () => {
    const dir = scratchFolder();
    const operator = ['--dir', join(dir, 'operator')];
    const text = () => readFileSync(join(dir, 'operator/network-map.json'), 'utf8');
    const { networkId, operatorKey } = await json(
      'network',
      'init',
      join(dir, 'operator'),
      '--id',
      'net',
      '--level',
      '1',
    );
    const pin = { networkId, operatorKey };
    const add = async (name: string) => {
      const flags = ['--name', `O=${name}, L=London, C=GB`, '--network', networkId, '--operator-key', operatorKey];
      return (await json('node', 'init', join(dir, name), ...flags)).nodeFile;
    };
    const [acme, mmm] = [await add('Acme'), await add('3M')];
    const empty = released.SignedNetworkMap.verify(JSON.parse(text()), pin);
    await json('network', 'add', acme, ...operator);
    expect((await partiture('network', 'add', mmm, ...operator)).stderr).toMatch(/^NETWORK_LEVEL_TOO_LOW/);

    const keys = new released.KeyPair(await readKeyFile(join(dir, 'operator/operator.key'), () => undefined));
    const theirs = empty.revise(keys, { admit: [{ node: JSON.parse(readFileSync(acme, 'utf8')) }] });
    expect(text()).toBe(`${JSON.stringify(theirs, undefined, 2)}\n`);

    await json('network', 'raise-level', '2', ...operator);
    expect(await json('network', 'add', mmm, ...operator)).toMatchObject({ level: 2, members: { length: 2 } });
    expect(() => released.SignedNetworkMap.verify(JSON.parse(text()), pin)).toThrow(/Upgrade partiture-ts/);
    expect(await json('network', 'init', join(dir, 'new'), '--id', 'new')).toMatchObject({ level: 2 });
  });
});
