import { randomBytes } from 'node:crypto';
import { createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { PartitureError } from '../../base/errors.js';
import { KeyPair } from '../../ledger/keys/keys.js';
import { checkNewName } from '../../ledger/network/names-in-use.js';
import { NetworkMap } from '../../ledger/network/network-map.js';
import { createIdentity } from '../../ledger/keys/party.js';
import type { Admission } from '../../ledger/network/signed-network-map.js';
import { parseName } from '../../ledger/network/x500-name.js';
import { fullName } from '../../local/network.js';
import { loadApps } from '../app-loader.js';
import { writeNetworkMap } from '../files/network-map-file.js';
import { FILES } from './config.js';
import { createNodeDir, createOperatorDir, makeEmptyFolder } from './create.js';

export interface LocalPlan {
  readonly app: readonly string[];
  readonly node: readonly string[];
  readonly notary: string;
  readonly validating?: boolean;
  readonly basePort?: number;
}

export interface LocalNode {
  readonly name: string;
  readonly dir: string;
  readonly api: string;
  readonly tokenFile: string;
}

const HOST = '127.0.0.1';
const FIRST_PORT = 10_200;
const LAST_PORT = 65_535;
const OPERATOR_FOLDER = 'operator';

function isFree(port: number): Promise<boolean> {
  return new Promise((answer) => {
    const probe = createServer().once('error', () => answer(false));
    probe.listen(port, HOST, () => probe.close(() => answer(true)));
  });
}

async function firstOfFreePorts(count: number): Promise<number> {
  let first = FIRST_PORT;
  for (let port = first; port < first + count && port <= LAST_PORT; port++) if (!(await isFree(port))) first = port + 1;
  return first;
}

function folderFor(name: string, taken: Set<string>): string {
  const plain = parseName(name).O.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
  const stem =
    plain
      .replace(/[^a-z\d]+/g, '-')
      .slice(0, 40)
      .replace(/^-|-$/g, '') || 'node';
  let folder = stem;
  for (let number = 2; taken.has(folder); number++) folder = `${stem}-${number}`;
  taken.add(folder);
  return folder;
}

/** Makes the folders of a whole network on this host, as its members and its operator each would. */
export async function bootstrap(dir: string, plan: LocalPlan): Promise<LocalNode[]> {
  const names = [...plan.node, plan.notary].map((name) =>
    fullName(name.includes('=') ? name : name.replaceAll('\\,', ',').trim()),
  );
  const id = `local-${randomBytes(4).toString('hex')}`;
  // A trial map refuses names that clash while there is still nothing on the disk.
  new NetworkMap({ id, members: names.map((name) => createIdentity(name, randomBytes(32))) });
  for (const name of names) checkNewName(name, names);
  const basePort = plan.basePort ?? (await firstOfFreePorts(2 * names.length));
  if (basePort + 2 * names.length - 1 > LAST_PORT)
    throw new PartitureError(
      'ADDRESS_INVALID',
      `The nodes need ${2 * names.length} ports from ${basePort}. Lower --base-port.`,
    );
  await loadApps(plan.app);
  await makeEmptyFolder(dir);

  const seed = randomBytes(32);
  const pin = { networkId: id, operatorKey: new KeyPair(seed).publicKey };
  const taken = new Set([OPERATOR_FOLDER]);
  const members: Admission[] = [];
  const nodes: LocalNode[] = [];
  for (const [index, name] of names.entries()) {
    const folder = resolve(dir, folderFor(name, taken));
    const [address, api] = [`${HOST}:${basePort + 2 * index}`, `${HOST}:${basePort + 2 * index + 1}`];
    const node = await createNodeDir(folder, { name, pin, apps: plan.app, address, listen: address, api });
    const role = plan.validating ? 'validating' : 'non-validating';
    members.push({ node, notary: index === plan.node.length ? role : undefined });
    nodes.push({ name: node.party.name, dir: folder, api: `http://${api}`, tokenFile: join(folder, FILES.adminToken) });
  }
  const map = await createOperatorDir(join(dir, OPERATOR_FOLDER), { id, seed, members });
  for (const folder of [dir, ...nodes.map((node) => node.dir)]) await writeNetworkMap(join(folder, FILES.map), map);
  return nodes;
}
