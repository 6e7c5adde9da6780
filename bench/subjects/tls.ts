import path from 'node:path';
import { localMembers } from '../../src/local/network.js';
import { answer, Child, serveRounds } from '../child.js';
import { freePort, tlsNode } from '../tls-node.js';
import { IN_FLIGHT, loanLanes } from '../workload.js';

// The first member's process starts the other two, and tells them the ports.
const [dir = '', own = '0', ...given] = process.argv.slice(2);
const members = localMembers({ parties: ['Acme', 'Bolt'] }, new Uint8Array(32));
const ports = given.length > 0 ? given : await Promise.all(members.map(freePort));
const others = own === '0' ? ['1', '2'].map((index) => new Child('./subjects/tls.js', dir, index, ...ports)) : [];
await Promise.all(others.map((other) => other.next()));

const node = await tlsNode(members, ports, Number(own), path.join(dir, `${own}.db`));
await (own === '0' ? serveRounds(await loanLanes(node, IN_FLIGHT)) : answer('ready'));
await Promise.all([node.stop(), ...others.map((other) => other.stop())]);
