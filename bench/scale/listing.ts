import { z } from 'zod';
import { defineApp, defineFlow, type FlowQuery } from '../../src/index.js';
import { answer } from '../child.js';
import { runLanes } from '../lanes.js';
import { IN_FLIGHT, loanLanes } from '../workload.js';
import { networkIn } from './network.js';

const FLOWS = 100_000;

const unused = defineFlow({ name: 'bench.unused', input: z.null(), steps: (steps) => steps.output(() => null) });
const network = await networkIn('listing', { more: defineApp({ flows: [unused] }) });
const node = network.node('Acme');
const from = new Date();
await runLanes(await loanLanes(node, IN_FLIGHT), { count: FLOWS });

const FILTERS: Record<string, FlowQuery> = {
  none: {},
  'a name that matches': { name: 'bench.revise' },
  'a time': { from, until: new Date(from.getTime() + 10_000) },
  held: { status: 'held' },
  'a name that matches nothing': { name: unused.name },
  'a party that matches nothing': { party: 'Cove' },
  'an ended status that matches nothing': { status: 'killed' },
};
const results = [];
for (const [filter, query] of Object.entries(FILTERS)) {
  const list = async (): Promise<void> => void JSON.stringify(await node.flows.list({ ...query, limit: 50 }));
  results.push({ filter, pageMs: (await runLanes([list], { count: 9 })).p50Ms });
}
await network.stop();
await answer(results);
