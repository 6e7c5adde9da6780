import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { writeNetworkMap } from '../../../src/host/files/network-map-file.js';
import { FILES } from '../../../src/host/node-dir/config.js';
import { createNodeDir, createOperatorDir, writeJson } from '../../../src/host/node-dir/create.js';
import { txIdOf } from '../../../src/index.js';
import { KeyPair } from '../../../src/ledger/keys/keys.js';
import { proveChain, proveParts } from '../../../src/ledger/transactions/proof.js';
import type { Admission } from '../../../src/ledger/network/signed-network-map.js';
import { fullName } from '../../../src/local/network.js';
import { finish, stopAll, type Ending } from '../finish.js';
import { filesIn, NODES, PASSPHRASE, readFolders, releaseFile, unpack, type Folder } from '../folders.js';
import { dumpOnPostgres } from './postgres.js';
import { SCENES } from './scenes.js';
import { Stage, type Collection } from './stage.js';

// Writes the node folders of a release, with the code as it is now: npx tsx test/formats/writer/main.ts release-1

const NOTARIES: Record<string, Admission['notary']> = { notary: 'non-validating', validator: 'validating' };

/** As `partiture bootstrap` does, but with two notaries and one encrypted key. */
async function layOut(network: string): Promise<void> {
  const seed = randomBytes(32);
  const pin = { networkId: 'frozen', operatorKey: new KeyPair(seed).publicKey };
  const members: Admission[] = [];
  for (const [index, folder] of NODES.entries()) {
    const [address, api] = [`127.0.0.1:${10_200 + 2 * index}`, `127.0.0.1:${10_201 + 2 * index}`];
    const name = fullName(folder.replace(/^./, (first) => first.toUpperCase()));
    const passphrase = folder === 'bolt' ? PASSPHRASE : undefined;
    const plan = { name, pin, apps: [join(network, '../app.ts')], address, listen: address, api, passphrase };
    members.push({ node: await createNodeDir(join(network, folder), plan), notary: NOTARIES[folder] });
  }
  const map = await createOperatorDir(join(network, 'operator'), { id: pin.networkId, seed, members });
  for (const folder of NODES) await writeNetworkMap(join(network, folder, FILES.map), map);
}

/** Gives the scene of each flow. */
async function playScenes(folders: Folder[], collection: Collection): Promise<Map<string, string>> {
  const scenes = new Map<string, string>();
  for (const [name, { play }] of Object.entries(SCENES)) {
    for (let take = 1, isNew = true; isNew; take++) {
      const stage = new Stage(folders, collection, `${name} ${take}`);
      await stage.play(play);
      for (const id of stage.flows) scenes.set(id, name);
      isNew = stage.dead;
    }
  }
  return scenes;
}

async function exportProofs(folders: Folder[], collection: Collection, network: string): Promise<void> {
  await new Stage(folders, collection, 'proof').play(async (stage) => {
    const [{ ref: spend }] = await stage.run('frozen.agree', { label: 'proof, before' });
    const [{ ref }] = await stage.run('frozen.agree', { label: 'proof', spend });
    const load = (id: string) => stage.nodes.acme.findTransaction(id);
    const tx = await load(txIdOf(ref));
    await writeJson(join(network, 'chain-proof.json'), await proveChain(tx, load));
    await writeJson(join(network, 'parts-proof.json'), proveParts(tx, { outputs: true, notary: true }));
  });
}

/** What two values agree in. The rest is a key or an id that was made after the folders were written. */
function common(a: unknown, b: unknown): unknown {
  if (typeof a !== 'object' || a === null) return a === b ? a : undefined;
  const fields = Object.entries(a).map(([key, value]) => [key, common(value, Object(b)[key])]);
  if (!Array.isArray(a)) return Object.fromEntries(fields);
  return fields.every(([, value]) => value !== undefined) ? fields.map(([, value]) => value) : undefined;
}

async function endingOf(release: string, copy: string): Promise<Ending> {
  unpack(release, copy);
  const { nodes, ending } = await finish(await readFolders(release, copy), copy);
  await stopAll(nodes);
  return ending;
}

async function write(release: string, scratch: string): Promise<void> {
  const network = join(scratch, 'network');
  await layOut(network);
  const folders = await readFolders(release, network);
  const collection: Collection = { waits: new Set(), flows: new Set() };
  const scenes = await playScenes(folders, collection);
  await exportProofs(folders, collection, network);
  for (const folder of NODES)
    writeFileSync(
      join(network, folder, FILES.started),
      'This node has run, so it does not start without its database.\n',
    );
  for (const file of filesIn(network).filter((name) => name.endsWith('.db'))) {
    writeFileSync(`${file}.gz`, gzipSync(readFileSync(file), { level: 9 }));
    rmSync(file);
  }
  rmSync(releaseFile(release, 'network'), { recursive: true, force: true });
  cpSync(network, releaseFile(release, 'network'), { recursive: true });

  const [first, second] = [await endingOf(release, join(scratch, 'a')), await endingOf(release, join(scratch, 'b'))];
  assert.deepEqual(first.vaults, second.vaults);
  for (const [key, { name, status, code }] of Object.entries(first.flows)) {
    const scene = scenes.get(key.split(' ')[1]);
    const isDue = status === 'completed' || (status !== 'held' && SCENES[scene]?.codes?.includes(code));
    assert.ok(isDue && second.flows[key].status === status, `In "${scene}", ${name} is ${status} (${code}).`);
  }
  const lines = (record: object) =>
    Object.entries(record).map(([key, value]) => `${JSON.stringify(key)}: ${JSON.stringify(value)}`);
  const [flows, vaults] = [lines(common(first.flows, second.flows)), lines(first.vaults)];
  const text = `{"flows": {\n${flows.join(',\n')}\n}, "vaults": {\n${vaults.join(',\n')}\n}}\n`;
  writeFileSync(releaseFile(release, 'ending.json'), text);
  await dumpOnPostgres(release, join(scratch, 'postgres'));
  console.log(`Wrote ${releaseFile(release)}, with ${flows.length} flows.`);
}

const [release = ''] = process.argv.slice(2);
if (!/^release-\d+$/.test(release) || !existsSync(releaseFile(release, 'app.ts'))) {
  console.error('Name a folder of test/formats, such as release-1. For a new one, first copy the last one to it.');
  process.exit(2);
}
const scratch = mkdtempSync(join(tmpdir(), 'partiture-formats-'));
await write(release, scratch).finally(() => rmSync(scratch, { recursive: true }));
