import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseAddress } from '../../ledger/network/address.js';
import { PartitureError } from '../../base/errors.js';
import { levelFor } from '../../ledger/network/network-level.js';
import { createNodeFile, verifyNodeFile, type NodeFile } from '../../ledger/network/node-file.js';
import { createIdentity } from '../../ledger/keys/party.js';
import { isWideName } from '../../ledger/network/x500-name.js';
import { loadApps } from '../../host/app-loader.js';
import { readJsonFile } from '../../host/files/json-file.js';
import { readKeyFile } from '../../host/files/key-file.js';
import { readNetworkMap, writeNetworkMap } from '../../host/files/network-map-file.js';
import { FILES, openNodeDir } from '../../host/node-dir/config.js';
import { createNodeDir, writeJson } from '../../host/node-dir/create.js';
import { passphraseFor } from '../../host/passphrase.js';
import { collect, table, type Invocation } from '../invocation.js';
import { printMap } from './operator.js';

interface InitOptions {
  readonly name: string;
  readonly network: string;
  readonly operatorKey: string;
  readonly app?: string[];
  readonly address?: string;
  readonly listen?: string;
  readonly api: string;
  readonly encrypt?: boolean;
}

function printNodeFile(invocation: Invocation, { party, address }: NodeFile, file: string, ...advice: string[]): void {
  invocation.print({ ...party, address, nodeFile: resolve(file) }, [
    ...table([
      ['Name', party.name],
      ['Key', party.key],
      ['Address', address ?? 'none: it only dials out'],
    ]),
    '',
    `Send ${file} to the network's operator. It holds nothing secret.`,
    ...advice,
  ]);
}

/** A public name often belongs to a router in front of the host, so the node listens on every interface. */
function listenFor(address: string): string {
  const { host, port } = parseAddress(address);
  if (/^(localhost$|127\.|::1$)/.test(host)) return address;
  return `${host.includes(':') ? '[::]' : '0.0.0.0'}:${port}`;
}

async function init(invocation: Invocation, dir: string, options: InitOptions): Promise<void> {
  const { name, network: networkId, operatorKey, app: apps = [], address, api } = options;
  const listen = options.listen ?? (address === undefined ? undefined : listenFor(address));
  await loadApps(apps);
  const passphrase = options.encrypt ? await passphraseFor(join(dir, 'node.key'), { isNew: true }) : undefined;
  const nodeFile = await createNodeDir(dir, {
    name,
    pin: { networkId, operatorKey },
    apps,
    address,
    listen,
    api,
    passphrase,
  });
  const advice = ['Confirm the key with the operator by another route.'];
  if (isWideName(name)) advice.push(`Only a network of level ${levelFor('wideNames')} or above can admit this name.`);
  printNodeFile(invocation, nodeFile, join(dir, FILES.nodeFile), ...advice);
}

async function setMap(invocation: Invocation, offered: string): Promise<void> {
  const { file, pin } = await openNodeDir(invocation.dir);
  const map = await readNetworkMap(offered, pin);
  if (existsSync(file(FILES.heldMap))) map.requireSuccessorOf(await readNetworkMap(file(FILES.heldMap), pin));
  // The node may not have taken the last map yet. One that is damaged is what this command is there to replace.
  const installed = await readNetworkMap(file(FILES.map), pin).catch(() => undefined);
  if (installed && installed.serial > map.serial) map.requireSuccessorOf(installed);
  const { party } = verifyNodeFile(await readJsonFile(file(FILES.nodeFile)), pin.networkId);
  if (!map.network.memberByKey(party.key)) {
    const remedy = `Give the operator ${file(FILES.nodeFile)}, and install the map that comes back.`;
    throw new PartitureError('NOT_A_MEMBER', `${offered} does not list ${party.name} with this node's key. ${remedy}`);
  }
  await writeNetworkMap(file(FILES.map), map);
  printMap(invocation, map, file(FILES.map), 'Installed. A running node takes it within a second.');
}

export function addMemberCommands(invocation: Invocation): void {
  const node = invocation.program
    .command('node')
    .description("for a member: make a node's folder, and keep its place in the network");

  node
    .command('init <dir>')
    .description('make a key, a configuration, an admin token, and the node file for the operator')
    .requiredOption('--name <name>', 'an X.500 name, such as "O=Acme, L=London, C=GB"')
    .requiredOption('--network <id>', 'the id of the network')
    .requiredOption('--operator-key <key>', "the public key of the network's operator")
    .option('--app <module>', 'an app, in TypeScript or JavaScript; repeat for several', collect)
    .option('--address <host:port>', 'where peers reach the node; without one, it only dials out')
    .option('--listen <host:port>', 'where it listens for peers (default: the port of --address)')
    .option('--api <host:port>', 'where its HTTP API listens', '127.0.0.1:10201')
    .option('--encrypt', 'protect the key with a passphrase')
    .action((dir: string, options: InitOptions) => init(invocation, dir, options));

  node
    .command('set-map <file>')
    .description('check and install a network map; a running node needs no restart')
    .action((file: string) => setMap(invocation, file));

  node
    .command('move')
    .description('sign a node file with a new address')
    .requiredOption('--address <host:port>', 'where peers will reach the node')
    .action(async ({ address }: { address: string }) => {
      const { config, file, pin } = await openNodeDir(invocation.dir);
      const seed = await readKeyFile(file(config.key), () => passphraseFor(file(config.key)));
      const nodeFile = createNodeFile(createIdentity(config.name, seed), { networkId: pin.networkId, address });
      await writeJson(file(FILES.nodeFile), nodeFile);
      const advice = `If the node must listen elsewhere too, change transport.listen in ${FILES.config} and restart it.`;
      printNodeFile(invocation, nodeFile, file(FILES.nodeFile), advice);
    });
}
