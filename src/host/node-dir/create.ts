import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readdir } from 'node:fs/promises';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { parseAddress } from '../../ledger/network/address.js';
import { PartitureError, quote } from '../../base/errors.js';
import { KeyPair, publicKeySchema } from '../../ledger/keys/keys.js';
import { NEWEST_LEVEL } from '../../ledger/network/network-level.js';
import { createNodeFile, type NodeFile } from '../../ledger/network/node-file.js';
import { createIdentity } from '../../ledger/keys/party.js';
import { SignedNetworkMap, type Admission, type NetworkPin } from '../../ledger/network/signed-network-map.js';
import { parseNewName } from '../../ledger/network/x500-name.js';
import { createPrivateFile, replaceFile } from '../files/durable-file.js';
import { writeKeyFile } from '../files/key-file.js';
import { writeNetworkMap } from '../files/network-map-file.js';
import { FILES, type Config } from './config.js';
import { addToken } from './token-files.js';

export const OPERATOR_KEY = 'operator.key';

export function writeJson(file: string, value: unknown, mode?: number): Promise<void> {
  return replaceFile(file, `${JSON.stringify(value, undefined, 2)}\n`, mode);
}

export async function makeEmptyFolder(dir: string, mode = 0o700): Promise<void> {
  if (existsSync(dir) && (await readdir(dir)).some((name) => !['.git', 'lost+found'].includes(name)))
    throw new PartitureError('FILE_EXISTS', `${dir} is not empty, and nothing is overwritten. Choose a new folder.`);
  await mkdir(dirname(resolve(dir)), { recursive: true });
  await mkdir(dir, { recursive: true, mode });
}

export interface NodePlan {
  readonly name: string;
  readonly pin: NetworkPin;
  readonly apps: readonly string[];
  /** Where peers dial it. */
  readonly address?: string;
  readonly listen?: string;
  readonly api: string;
  readonly passphrase?: string;
}

/** An app beside the node's folder is named relative to it, so that the two can move together. */
function appPath(dir: string, app: string): string {
  const near = relative(dir, app);
  return isAbsolute(near) || near.startsWith(join('..', '..', '..') + sep) ? resolve(app) : near.replaceAll(sep, '/');
}

/** Makes a node's folder with a new key. All is checked before anything is written. */
export async function createNodeDir(dir: string, plan: NodePlan): Promise<NodeFile> {
  const { pin, address, listen, api } = plan;
  if (!publicKeySchema.safeParse(pin.operatorKey).success)
    throw new PartitureError(
      'KEY_INVALID',
      `The operator key must be 64 lower-case hex digits, not ${quote(pin.operatorKey)}.`,
    );
  for (const each of [api, listen]) if (each !== undefined) parseAddress(each);
  parseNewName(plan.name);
  const seed = randomBytes(32);
  const nodeFile = createNodeFile(createIdentity(plan.name, seed), { networkId: pin.networkId, address });
  const config: Config = {
    format: 1,
    name: nodeFile.party.name,
    key: 'node.key',
    network: { id: pin.networkId, operatorKey: pin.operatorKey },
    apps: plan.apps.map((app) => appPath(dir, app)),
    storage: { kind: 'sqlite', file: 'data/node.db' },
    transport: { kind: 'tls', listen },
    api: { listen: api },
  };
  await makeEmptyFolder(dir);
  await writeKeyFile(join(dir, config.key), seed, plan.passphrase);
  await createPrivateFile(join(dir, FILES.adminToken), await addToken(join(dir, FILES.tokens), 'admin', ['admin']));
  await writeJson(join(dir, FILES.nodeFile), nodeFile);
  await writeJson(join(dir, FILES.config), config);
  return nodeFile;
}

interface OperatorPlan {
  readonly id: string;
  readonly seed: Uint8Array;
  readonly members?: readonly Admission[];
  readonly level?: number;
  readonly passphrase?: string;
}

/** Makes the operator's folder, with its key and the first map. */
export async function createOperatorDir(
  dir: string,
  { id, seed, members = [], level = NEWEST_LEVEL, passphrase }: OperatorPlan,
): Promise<SignedNetworkMap> {
  const map = SignedNetworkMap.create(new KeyPair(seed), id, members, level);
  await makeEmptyFolder(dir);
  await writeKeyFile(join(dir, OPERATOR_KEY), seed, passphrase);
  await writeNetworkMap(join(dir, FILES.map), map);
  return map;
}
