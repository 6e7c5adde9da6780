import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import path from 'node:path';
import { createNode, sqliteStorage } from '../../src/index.js';
import { KeyPair } from '../../src/ledger/keys/keys.js';
import { createNodeFile } from '../../src/ledger/network/node-file.js';
import { SignedNetworkMap } from '../../src/ledger/network/signed-network-map.js';
import { localMembers } from '../../src/local/network.js';
import { tlsTransport } from '../../src/transport/tls/transport.js';
import { answer, Child, serveRounds } from '../child.js';
import { app, IN_FLIGHT, loanLanes } from '../workload.js';

async function freePort(): Promise<string> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return String(port);
}

// The first member's process starts the other two, and tells them the ports.
const [dir = '', own = '0', ...given] = process.argv.slice(2);
const members = localMembers({ parties: ['Acme', 'Bolt'] }, new Uint8Array(32));
const ports = given.length > 0 ? given : await Promise.all(members.map(freePort));
const others = own === '0' ? ['1', '2'].map((index) => new Child('./subjects/tls.js', dir, index, ...ports)) : [];
await Promise.all(others.map((other) => other.next()));

const admissions = members.map(({ identity, notary }, index) => ({
  node: createNodeFile(identity, { networkId: 'bench', address: `127.0.0.1:${ports[index]}` }),
  notary,
}));
const node = await createNode({
  identity: (members[Number(own)] as (typeof members)[number]).identity,
  network: SignedNetworkMap.create(new KeyPair(new Uint8Array(32)), 'bench', admissions).network,
  storage: sqliteStorage({ file: path.join(dir, `${own}.db`) }),
  transport: tlsTransport({ listen: { host: '127.0.0.1', port: Number(ports[Number(own)]) } }),
  apps: [app],
  // Each process finds the others down while they start and stop.
  logger: { info: () => undefined, warn: () => undefined, error: console.error },
});
await (own === '0' ? serveRounds(await loanLanes(node, IN_FLIGHT)) : answer('ready'));
await Promise.all([node.stop(), ...others.map((other) => other.stop())]);
