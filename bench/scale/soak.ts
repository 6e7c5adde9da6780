import { answer } from '../child.js';
import { runLanes } from '../lanes.js';
import { IN_FLIGHT, loanLanes } from '../workload.js';
import { bytesStored, MEGABYTE, networkIn } from './network.js';

const [STAGES, EACH] = [5, 40_000];

const network = await networkIn('soak');
const lanes = await loanLanes(network.node('Acme'), IN_FLIGHT);
const results = [];
for (let stage = 1; stage <= STAGES; stage++) {
  const { txPerSecond } = await runLanes(lanes, { count: EACH });
  globalThis.gc?.();
  const heapMb = process.memoryUsage().heapUsed / MEGABYTE;
  results.push({
    transactions: stage * EACH,
    txPerSecond,
    heapMb,
    bytesStoredEach: bytesStored('soak') / (stage * EACH),
  });
}
await network.stop();
await answer(results);
