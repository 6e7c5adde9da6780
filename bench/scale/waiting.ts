import { z } from 'zod';
import { defineApp, defineFlow, waitForEvent } from '../../src/index.js';
import { answer, Child } from '../child.js';
import { runLanes } from '../lanes.js';
import { IN_FLIGHT } from '../workload.js';
import { folder, MEGABYTE, networkIn } from './network.js';

const FLOWS = 100_000;

const wait = defineFlow({
  name: 'bench.wait',
  input: z.null(),
  steps: (steps) => steps.invoke('decision', waitForEvent('go', z.object({})), () => ({ timeoutMs: 86_400_000 })),
});
const network = await networkIn('waiting', { more: defineApp({ flows: [wait] }) });
const node = network.node('Acme');

if (process.argv[3] === 'restarted') {
  const run = await node.start(wait, null, { clientId: 'first' });
  await run.send({ type: 'go' });
  await run.result;
  // The time counts from the start of the process, so it includes loading the code.
  const restart = { servesAfterMs: performance.now(), residentAfterRestartMb: process.memoryUsage.rss() / MEGABYTE };
  await network.stop();
  await answer(restart);
} else {
  await node.start(wait, null, { clientId: 'first' });
  await runLanes(
    Array.from({ length: IN_FLIGHT }, () => async () => void (await node.start(wait, null))),
    { count: FLOWS - 1 },
  );
  const residentMb = process.memoryUsage.rss() / MEGABYTE;
  await network.stop();
  const restarted = new Child('./scale/waiting.js', folder, 'restarted');
  const restart = await restarted.next<object>();
  await restarted.stop();
  await answer([{ flows: FLOWS, residentMb, ...restart }]);
}
