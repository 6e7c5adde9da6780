import { createNode } from '../../src/index.js';
import { natsTransport } from '../../src/nats/index.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { identities, network, type PartyName } from '../../test/services/consortium.js';
import { answer, type Order } from '../child.js';
import { runLanes } from '../lanes.js';
import { app, IN_FLIGHT, loanLanes } from '../workload.js';

/** What a process has done since its last report. */
export interface Report {
  readonly transactions: number;
  readonly slowestMs: number;
}

const [party, url = '', server = '', mode] = process.argv.slice(2) as [PartyName, ...string[]];
const tally = { transactions: 0, slowestMs: 0 };

const node = await createNode({
  identity: identities[party],
  network,
  storage: postgresStorage({ url, schema: party, workers: mode === 'worker' }),
  transport: natsTransport({ servers: [server] }),
  apps: [app],
  // Faults are part of the measure.
  logger: { info: () => undefined, warn: () => undefined, error: console.error },
});

const lanes = (party === 'acme' ? await loanLanes(node, IN_FLIGHT) : []).map((lane) => async () => {
  const startMs = performance.now();
  await lane();
  tally.transactions++;
  tally.slowestMs = Math.max(tally.slowestMs, performance.now() - startMs);
});

process.on('message', ({ inFlight, ms }: Order) => {
  void runLanes(lanes.slice(0, inFlight), { ms }).then(() => {
    process.send?.(tally satisfies Report);
    Object.assign(tally, { transactions: 0, slowestMs: 0 });
  });
});
await answer(process.pid);
await node.stop();
