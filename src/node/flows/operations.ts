import { PartitureError } from '../../base/errors.js';
import { nodeStopped, type Engine } from './engine.js';
import { errorOf } from '../callers/flow-info.js';
import { LiveFlow } from '../../runtime/live-flow.js';
import { INSTALLATION_CODES } from '../../runtime/checkpoint/upgrade.js';
import type { FlowSummary } from '../ports/flow-store.js';
import { SETTLE_FLOW } from '../../runtime/registry.js';

const PAGE = 256;
const DRAIN_POLL_MS = 100;

/** Retries the flows that were held for want of a contract, a version or a migration: the node may have it now. */
export async function retryAfterInstallation(engine: Engine): Promise<void> {
  const { storage } = engine.shared.environment;
  for (let after: FlowSummary | undefined; ;) {
    const page = await storage.listFlows({ status: ['held'] }, { limit: PAGE, after });
    const own = page.filter(({ id }) => engine.owns(id));
    const mendable = own.filter((row) => {
      // The settling flow runs no hook of an app, so what keeps it from recording is a contract that the node lacks.
      const codes = row.name === SETTLE_FLOW.name ? [...INSTALLATION_CODES, 'FINALITY_FAILED'] : INSTALLATION_CODES;
      return codes.some((code) => row.error?.includes(code) && errorOf(row)?.code === code);
    });
    await Promise.all(
      mendable.map(async ({ id }) =>
        engine.with(id, (flow) => flow instanceof LiveFlow && flow.status === 'held' && flow.release()),
      ),
    );
    if (page.length < PAGE) return;
    await engine.committer.flushed();
    after = page.at(-1);
  }
}

export function drainCancelled(): PartitureError {
  return new PartitureError('DRAIN_CANCELLED', 'The node was told to resume before it had drained.');
}

export async function isDrained(engine: Engine): Promise<boolean> {
  const unfinished = await engine.shared.environment.storage.countUnfinished();
  const running = unfinished.filter(({ status }) => status === 'running');
  return running.reduce((sum, { count }) => sum + count, 0) <= engine.parked.size;
}

/** Stops flows from starting, and waits until none is running. */
export async function drain(engine: Engine): Promise<void> {
  const { clock } = engine.shared.environment;
  engine.draining = true;
  for (let pauseMs = DRAIN_POLL_MS; ; pauseMs = Math.min(pauseMs * 1.5, 10 * DRAIN_POLL_MS)) {
    await engine.committer.flushed();
    if (engine.stopped) throw nodeStopped();
    if (!engine.draining) throw drainCancelled();
    if (await isDrained(engine)) return;
    await new Promise<void>((resolve) => clock.setTimer(pauseMs, resolve));
  }
}

export function resume(engine: Engine): void {
  engine.draining = false;
  engine.parked.clear();
  engine.wakeDue();
  engine.scheduler.wake();
}
