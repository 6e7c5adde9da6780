import { setTimeout } from 'node:timers/promises';
import { prepareRecovery, sqliteStorage } from '../../src/index.js';
import { answer, Child } from '../child.js';
import { signatures } from '../floor.js';
import { app, IN_FLIGHT, Loan } from '../workload.js';
import { fileOf, folder, MEGABYTE, members, millisecondsOf, networkIn, RECOVERED, SHARED } from './network.js';

const ROUNDS = 21;

// In a process of its own, so that it does not count in this one's memory.
const writer = new Child('./scale/shared-ledger.js', folder);
await writer.next().finally(() => writer.stop());

const [, { party }] = members as [unknown, (typeof members)[number]];
await prepareRecovery({ party, networkId: 'local', storage: sqliteStorage({ file: fileOf('recovery', party) }), apps: [app] });
const startMs = performance.now();
const network = await networkIn('recovery');
while (network.node('Bolt').isRecovering) await setTimeout(20);
const ms = performance.now() - startMs;
const residentMb = (process.resourceUsage().maxRSS * 1024) / MEGABYTE;
if ((await network.node('Bolt').vault.count(Loan, { status: 'all' })) !== RECOVERED) throw new Error('Bolt has not recovered all.');
await network.stop();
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
