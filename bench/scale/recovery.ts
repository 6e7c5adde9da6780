import { setTimeout } from 'node:timers/promises';
import { prepareRecovery, sqliteStorage } from '../../src/index.js';
import { answer, Child } from '../child.js';
import { signatures } from '../floor.js';
import { freePort, tlsNode } from '../tls-node.js';
import { app, IN_FLIGHT, Loan } from '../workload.js';
import { fileOf, folder, MEGABYTE, members, millisecondsOf, networkIn, RECOVERED, SHARED } from './network.js';

const ROUNDS = 21;
const BOLT = 1;

// In a process of their own, as on another machine, so that they do not count in this one's memory.
const ports = await Promise.all(members.map(freePort));
const peers = new Child('./scale/shared-ledger.js', folder, ...ports);
await peers.next();

const { party } = members[BOLT] as (typeof members)[number];
const file = fileOf('recovery', party);
await prepareRecovery({ party, networkId: 'local', storage: sqliteStorage({ file }), apps: [app] });
const startMs = performance.now();
const node = await tlsNode(members, ports, BOLT, file);
while (node.isRecovering) await setTimeout(20);
const ms = performance.now() - startMs;
const residentMb = (process.resourceUsage().maxRSS * 1024) / MEGABYTE;
if ((await node.vault.count(Loan, { status: 'all' })) !== RECOVERED) throw new Error('Bolt has not recovered all.');
await Promise.all([node.stop(), peers.stop()]);
const signatureChecksMs = await millisecondsOf(signatures(0, 3 * RECOVERED - IN_FLIGHT));
const results: object[] = [{ recovered: RECOVERED, ms, signatureChecksMs, ratio: ms / signatureChecksMs, residentMb }];

for (const shared of SHARED) {
  const agreeing = await networkIn(`agreeing-${shared}`);
  const times: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const roundMs = await millisecondsOf(async () => {
      const [report] = await agreeing.node('Acme').reconcile({ peer: 'Bolt' });
      if (report?.outcome !== 'agrees') throw new Error('The peers do not agree.');
    });
    times.push(roundMs);
  }
  await agreeing.stop();
  results.push({ shared, ms: times.sort((a, b) => a - b)[ROUNDS >> 1] });
}
await answer(results);
