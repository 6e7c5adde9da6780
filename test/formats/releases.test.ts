import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { readKeyFile } from '../../src/host/files/key-file.js';
import { readTokens } from '../../src/host/node-dir/token-files.js';
import * as api from '../../src/index.js';
import { verifyNodeFile } from '../../src/ledger/network/node-file.js';
import { isMachine } from '../../src/machines/xstate-internals.js';
import { environmentOf } from '../../src/node/options.js';
import { BUILT_IN_FLOWS } from '../../src/runtime/registry.js';
import { createApi } from '../../src/server/index.js';
import { json } from '../cli/processes.js';
import { scratchFolder } from '../support.js';
import { importProtocols, made } from '../testing/model/built-in-app.js';
import { expectSameEnding } from './ending.js';
import { readFolders, releaseFile, RELEASES, unpack, type Folder } from './folders.js';
import { UNSTORABLE } from './unstorable.js';
import { CONDITIONS, storedWaits, waitsOf } from './waits.js';

const COIN_SELECTION = 'frozen.spend: chosen';

const readJson = (file: string) => JSON.parse(readFileSync(file, 'utf8'));

async function copyOf(release: string) {
  const network = scratchFolder();
  unpack(release, network);
  return { network, folders: await readFolders(release, network) };
}

async function waitsIn({ options, storage: open }: Folder): Promise<string[]> {
  const storage = await open();
  const environment = environmentOf({ ...options, storage, transport: new api.MemoryNetwork().transport() });
  await storage.open({ ...options.identity.party, networkId: options.network.id }, environment.contracts.stateTypes);
  onTestFinished(() => storage.close());
  const flows = await storage.listFlows({ status: ['running', 'held'] }, { limit: 1_000 });
  const rows = await storage.loadFlows(flows.map(({ id }) => id));
  const waits = (await Promise.all(rows.map((row) => storedWaits(row, environment)))).flat();
  return (await storage.outboxSizes()).length > 0 ? [...waits, CONDITIONS.unsent] : waits;
}

/** Every machine that the package exports, makes or runs. */
async function builtInMachines() {
  const found = new Set<object>([api, ...(await importProtocols()), made, BUILT_IN_FLOWS]);
  for (const value of found)
    for (const next of isMachine(value) ? [] : Object.values(value))
      if (typeof next === 'object' && next) found.add(next);
  return [...found].filter(isMachine);
}

describe.each(RELEASES)('what %s stored', (release) => {
  it('goes on to the same end, with its history, and the vaults agree', async () => {
    const { network, folders } = await copyOf(release);
    const nodes = await expectSameEnding(release, folders);
    for (const [name, node] of Object.entries(nodes)) {
      const tokens = await readTokens(join(network, name, 'tokens'), (thrown) => expect.fail(String(thrown)));
      const headers = { authorization: `Bearer ${readFileSync(join(network, name, 'admin.token'), 'utf8')}` };
      expect((await createApi(node, { tokens }).request('/v1/flows?limit=1', { headers })).status).toBe(200);
      expect(verifyNodeFile(readJson(join(network, name, 'node-file.json')), node.network.id).party).toEqual(node.me);
    }
  });

  it("includes proofs that verify, and the operator's key", async () => {
    const network = scratchFolder();
    unpack(release, network);
    const verify = (kind: string) =>
      json('verify', join(network, `${kind}-proof.json`), '--dir', join(network, 'acme'));
    expect(await verify('chain')).toMatchObject({ valid: true, kind: 'chain', transactions: 2 });
    expect(await verify('parts')).toMatchObject({ valid: true, shown: { outputs: [{ data: { label: 'proof' } }] } });
    const { party } = api.createIdentity(
      'O=Operator, L=Oslo, C=NO',
      await readKeyFile(join(network, 'operator/operator.key')),
    );
    expect(party.key).toBe(readJson(join(network, 'acme/config.json')).network.operatorKey);
  });

  it('was written by an app that imports only what a user can', () => {
    const sources = readdirSync(releaseFile(release)).filter((file) => file.endsWith('.ts'));
    const texts = sources.map((file) => readFileSync(releaseFile(release, file), 'utf8'));
    const imports = new Set([...texts.join().matchAll(/from '(?!\.\/\w+\.js')(.*)'/g)].map(([, from]) => from));
    expect([...imports].sort()).toEqual(['partiture-ts', 'xstate', 'zod']);
  });
});

it('the releases have stored a flow at every wait of every built-in machine', async () => {
  const folders = (await Promise.all(RELEASES.map(copyOf))).flatMap((copy) => copy.folders);
  const stored = new Set((await Promise.all(folders.map(waitsIn))).flat());
  const definitions = folders.flatMap(({ options }) =>
    options.apps.flatMap((app) => [...app.flows, ...app.responders]),
  );
  const machines = [...(await builtInMachines()), ...definitions.map(({ machine }) => machine)];
  const waits = [...waitsOf(machines), ...Object.values(CONDITIONS), COIN_SELECTION];
  const excuses = Object.values(UNSTORABLE).flat();
  const fits = (excuse: string | RegExp, wait: string) =>
    typeof excuse === 'string' ? excuse === wait : excuse.test(wait);

  const unstored = waits.filter((wait) => !stored.has(wait));
  const remedy = 'Add a scene to test/formats/writer, and write the folder of the next release';
  expect(
    unstored.filter((wait) => !excuses.some((excuse) => fits(excuse, wait))),
    remedy,
  ).toEqual([]);
  const idle = excuses.filter((excuse) => !unstored.some((wait) => fits(excuse, wait)));
  expect(idle, 'These are listed as unstorable, but are stored or gone').toEqual([]);
});
