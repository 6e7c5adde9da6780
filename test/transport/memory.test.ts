import { expect, it } from 'vitest';
import { MemoryNetwork, type Packet } from '../../src/transport/memory.js';
import { acme, bolt } from '../ledger/fixtures.js';
import { Cluster } from './cluster.js';
import { transportSuite } from './suite.js';

transportSuite(() => {
  const network = new MemoryNetwork();
  return { create: () => network.transport() };
});

it('delivers only what its carrier passes on, judged by the map at that moment', async () => {
  const packets: Packet[] = [];
  const network = new MemoryNetwork((packet) => packets.push(packet));
  const cluster = new Cluster({ create: () => network.transport() });
  const [a, b] = [await cluster.start(acme), await cluster.start(bolt)];
  for (const text of ['lost', 'passed on', 'too late']) a.say(b, text);
  network.deliver(packets[1]!);
  b.transport.setNetwork(cluster.map(acme));
  network.deliver(packets[2]!);
  expect(b.textsFrom(a)).toEqual(['passed on']);
});
