import { answer } from '../child.js';
import { median, percentile, runLanes } from '../lanes.js';
import { IN_FLIGHT, loanLanes } from '../workload.js';
import { networkIn } from './network.js';

// The difference is smaller than a machine's drift, so short rounds alternate in one process and are compared in pairs.
const [WARM_UP_PAIRS, PAIRS, EACH] = [8, 30, 4 * IN_FLIGHT];

const [kept, plain] = [await networkIn('history'), await networkIn('plain', { history: false })];
const [keptLanes, plainLanes] = [
  await loanLanes(kept.node('Acme'), IN_FLIGHT),
  await loanLanes(plain.node('Acme'), IN_FLIGHT),
];
const costs = [];
for (let pair = -WARM_UP_PAIRS; pair < PAIRS; pair++) {
  const withHistory = await runLanes(keptLanes, { count: EACH });
  const without = await runLanes(plainLanes, { count: EACH });
  if (pair >= 0) costs.push(100 * (1 - withHistory.txPerSecond / without.txPerSecond));
}
await Promise.all([kept.stop(), plain.stop()]);
await answer([
  { costPercent: median(costs), lowerQuartile: percentile(costs, 0.25), upperQuartile: percentile(costs, 0.75) },
]);
