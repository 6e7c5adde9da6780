import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { createNode, sqliteStorage, type Node } from '../src/index.js';
import { KeyPair } from '../src/ledger/keys/keys.js';
import { createNodeFile } from '../src/ledger/network/node-file.js';
import { SignedNetworkMap } from '../src/ledger/network/signed-network-map.js';
import type { localMembers } from '../src/local/network.js';
import { tlsTransport } from '../src/transport/tls/transport.js';
import { app } from './workload.js';

type Members = ReturnType<typeof localMembers>;

export async function freePort(): Promise<string> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return String(port);
}

/** Starts the member with the index `own`, in a network whose members listen on these ports of the loopback address. */
export function tlsNode(members: Members, ports: readonly string[], own: number, file: string): Promise<Node> {
  const admissions = members.map(({ identity, notary }, index) => ({
    node: createNodeFile(identity, { networkId: 'local', address: `127.0.0.1:${ports[index]}` }),
    notary,
  }));
  return createNode({
    identity: (members[own] as Members[number]).identity,
    network: SignedNetworkMap.create(new KeyPair(new Uint8Array(32)), 'local', admissions).network,
    storage: sqliteStorage({ file }),
    transport: tlsTransport({ listen: { host: '127.0.0.1', port: Number(ports[own]) } }),
    apps: [app],
    // Each process finds the others down while they start and stop.
    logger: { info: () => undefined, warn: () => undefined, error: console.error },
  });
}
