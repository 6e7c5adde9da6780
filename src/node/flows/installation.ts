import { INSTALLATION_CODES } from '../../runtime/checkpoint/upgrade.js';
import { LiveFlow } from '../../runtime/live-flow.js';
import { isDuty } from '../../runtime/registry.js';
import { errorOf } from '../callers/flow-info.js';
import type { CommitLoop } from '../commit/commit-loop.js';
import type { FlowStore, FlowSummary } from '../ports/flow-store.js';
import type { FlowCache } from './flow-cache.js';
import type { Ownership } from './ownership.js';
import { forEachFlow, untilCommitted } from './each-flow.js';

function lacksInstallation(row: FlowSummary): boolean {
  // The settling flow runs no hook of an app, so what keeps it from recording is a contract that the node lacks.
  const codes = isDuty(row.name) ? [...INSTALLATION_CODES, 'FINALITY_FAILED'] : INSTALLATION_CODES;
  return codes.some((code) => row.error?.includes(code) && errorOf(row)?.code === code);
}

/** Retries the flows that were held for want of a contract, a version or a migration: the node may have it now. */
export async function retryAfterInstallation(
  storage: Pick<FlowStore, 'listFlows'>,
  ownership: Ownership,
  flows: Pick<FlowCache, 'with'>,
  commits: Pick<CommitLoop, 'flushed'>,
): Promise<void> {
  await forEachFlow(storage, { status: ['held'] }, async (row) => {
    if (!ownership.owns(row.id) || !lacksInstallation(row)) return;
    await untilCommitted(commits, () =>
      flows.with(row.id, (flow) => flow instanceof LiveFlow && flow.status === 'held' && flow.release()),
    );
  });
}
