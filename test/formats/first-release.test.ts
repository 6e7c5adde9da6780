import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeAll, describe, expect, it } from 'vitest';
import { readKeyFile } from '../../src/host/files/key-file.js';
import { isWideName, parseName } from '../../src/ledger/network/x500-name.js';
import { json, partiture } from '../cli/processes.js';
import { seeded } from '../ledger/fixtures.js';
import { scratchFolder } from '../support.js';
import { buildCommit, FIRST_RELEASE, skipsFirstRelease } from './commit-build.js';

function attempt<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

describe.skipIf(skipsFirstRelease())('the code of the first release', () => {
  let released;
  beforeAll(async () => {
    const folder = await buildCommit(FIRST_RELEASE);
    const files = ['x500-name', 'signed-network-map', 'keys'].map((name) => join(folder, `src/ledger/${name}.js`));
    released = Object.assign({}, ...(await Promise.all(files.map((file) => import(file)))));
  });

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
