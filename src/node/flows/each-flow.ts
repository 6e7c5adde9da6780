import type { CommitLoop } from '../commit/commit-loop.js';
import type { FlowFilter, FlowStore, FlowSummary } from '../ports/flow-store.js';

const PAGE = 256;
const MOST_TRIES = 6;

/** Does something for each stored flow that passes a filter, a page at a time. */
export async function forEachFlow(
  storage: Pick<FlowStore, 'listFlows'>,
  filter: FlowFilter,
  action: (flow: FlowSummary) => unknown,
): Promise<void> {
  for (let after: FlowSummary | undefined; ;) {
    const page = await storage.listFlows(filter, { limit: PAGE, after });
    await Promise.all(page.map(action));
    if (page.length < PAGE) return;
    after = page.at(-1);
  }
}

/** A failed commit undoes what was done to a flow, so this does it again. A node whose disk is full still starts. */
export async function untilCommitted(commits: Pick<CommitLoop, 'flushed'>, work: () => unknown): Promise<void> {
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    await work();
    if (!(await commits.flushed())) return;
  }
}
