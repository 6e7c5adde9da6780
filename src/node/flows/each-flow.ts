import type { FlowFilter, FlowStore, FlowSummary } from '../ports/flow-store.js';

const PAGE = 256;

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
