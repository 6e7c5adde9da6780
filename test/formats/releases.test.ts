import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { readKeyFile } from '../../src/host/files/key-file.js';
import { readTokens } from '../../src/host/node-dir/token-files.js';
import * as api from '../../src/index.js';
import { leafKeys } from '../../src/ledger/keys/composite-key.js';
import { verifyNodeFile } from '../../src/ledger/network/node-file.js';
import { isMachine } from '../../src/machines/progress/outline.js';
import { environmentOf } from '../../src/node/options.js';
import { BUILT_IN_FLOWS } from '../../src/runtime/registry.js';
import { createApi } from '../../src/server/index.js';
import { json } from '../cli/processes.js';
import { scratchFolder } from '../support.js';
import { made } from '../testing/model/built-in-app.js';
import { finish, flowsOf, stopAll, type Ending, type Nodes } from './finish.js';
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

/** Each state is the same in the vault of each node that takes part in it. */
async function expectAgreement(nodes: Nodes): Promise<void> {
  const all = Object.values(nodes);
  let shared = 0;
  for (const node of all) {
    for (const type of node.stateTypes) {
      for (const { ref, data, notary } of (await node.vault.query(type, { status: 'all', limit: 1_000 })).states) {
        const keys = leafKeys(type.participants(data).map(({ key }) => key));
        const owners = [...keys, ...Object.values(await node.inspection.owners(keys))];
        for (const other of all.filter((each) => each !== node && owners.includes(each.me.key))) {
          expect(await other.vault.get(type, ref), `${other.me.name} has ${ref}`).toMatchObject({ data, notary });
          shared++;
        }
      }
    }
  }
  expect(shared).toBeGreaterThan(100);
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
  const folder = join(import.meta.dirname, '../../src/machines/protocols');
  const protocols = await Promise.all(readdirSync(folder).map((file) => import(join(folder, file))));
  const found = new Set<object>([api, ...protocols, made, BUILT_IN_FLOWS]);
  for (const value of found)
    for (const next of isMachine(value) ? [] : Object.values(value))
      if (typeof next === 'object' && next) found.add(next);
  return [...found].filter(isMachine);
}

describe.each(RELEASES)('what %s stored', (release) => {
  it('goes on to the same end, with its history, and the vaults agree', async () => {
    const { network, folders } = await copyOf(release);
    const { nodes, ending, warnings } = await finish(folders, release);
    onTestFinished(() => stopAll(nodes));
    const due: Ending = readJson(releaseFile(release, 'ending.json'));

    const unfinished = await Promise.all(Object.values(nodes).map((node) => flowsOf(node, ['running', 'held'])));
    expect(unfinished.flat().map(({ name, error }) => `${name}: ${error?.message ?? 'still waits'}`)).toEqual([]);
    expect(ending.flows).toMatchObject(due.flows);
    expect(ending.vaults).toEqual(due.vaults);
    expect(ending.vaults.acme, 'A scheduled state starts its flow').toContainEqual(expect.stringMatching(/reminded/));
    await expectAgreement(nodes);
    expect(warnings.filter(({ code }) => !['FLOW_HELD', 'LIMIT_EXCEEDED'].includes(code))).toEqual([]);

    for (const [name, node] of Object.entries(nodes)) {
      expect((await node.backlog()).messages).toEqual([]);
      for (const { id, origin, status, startedAt } of await flowsOf(node)) {
        const { turns } = await node.inspection.history(id);
        // A flow that the node starts itself is stored once before its first turn.
        if (origin !== 'node') expect(turns[0]).toMatchObject({ number: 1, startedAtMs: Date.parse(startedAt) });
        expect(turns.at(-1).status).toBe(status);
      }
      const tokens = await readTokens(join(network, name, 'tokens'), (thrown) => expect.fail(String(thrown)));
      const headers = { authorization: `Bearer ${readFileSync(join(network, name, 'admin.token'), 'utf8')}` };
      expect((await createApi(node, { tokens }).request('/v1/flows?limit=1', { headers })).status).toBe(200);
      expect(verifyNodeFile(readJson(join(network, name, 'node-file.json')), node.network.id).party).toEqual(node.me);
    }

    // The notary still knows what was spent, and the node which client ids were used.
    const { acme } = nodes;
    const { states } = await acme.vault.query('frozen.Pact', { status: 'all', linearId: 'proof, before' });
    const again = await acme.start('frozen.agree', { label: 'again', spend: states[0].ref });
    await expect(again.result).rejects.toMatchObject({ code: 'NOTARY_CONFLICT' });
    const repeated = await acme.start('frozen.agree', { label: 'repeated' }, { clientId: 'proof 0' });
    expect(await repeated.result).toMatchObject([{ ref: states[0].ref }]);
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
