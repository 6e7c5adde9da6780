import { PartitureError } from '../../base/errors.js';
import { DELIVER_FLOW } from '../../machines/protocols/recipients.js';
import type { CommitLoop } from '../commit/commit-loop.js';
import type { Environment } from '../environment.js';
import { nodeStopped } from '../run-state.js';

const FIRST_POLL_MS = 100;
const MAX_POLL_MS = 1_000;

interface DrainOptions {
  readonly environment: Pick<Environment, 'storage' | 'clock'>;
  readonly state: { readonly isStopped: boolean; isDraining: boolean };
  readonly commits: Pick<CommitLoop, 'flushed'>;
  /** The flows that peers opened during the drain. They are stored as running, but have not started. */
  readonly parked: Set<string>;
  /** Starts the flows and the schedules that waited for the drain to end. */
  resumed(): void;
}

export function drainCancelled(): PartitureError {
  return new PartitureError('DRAIN_CANCELLED', 'The node was told to resume before it had drained.');
}

/** Keeps new flows from starting in this process, so that those that run can finish. */
export class Drain {
  readonly #options: DrainOptions;

  constructor(options: DrainOptions) {
    this.#options = options;
  }

  begin(): void {
    this.#options.state.isDraining = true;
  }

  resume(): void {
    this.#options.state.isDraining = false;
    this.#options.parked.clear();
    this.#options.resumed();
  }

  /** Whether no flow of this process is running, as far as is committed. A delivery waits for its peer, and is left out. */
  async isComplete(): Promise<boolean> {
    const unfinished = await this.#options.environment.storage.countUnfinished();
    const running = unfinished.filter(({ name, status }) => status === 'running' && name !== DELIVER_FLOW.name);
    return running.reduce((sum, { count }) => sum + count, 0) <= this.#options.parked.size;
  }

  /** Begins the drain, and waits until it is complete. */
  async run(): Promise<void> {
    const { environment, state, commits } = this.#options;
    this.begin();
    for (let pauseMs = FIRST_POLL_MS; ; pauseMs = Math.min(pauseMs * 1.5, MAX_POLL_MS)) {
      await commits.flushed();
      if (state.isStopped) throw nodeStopped();
      if (!state.isDraining) throw drainCancelled();
      if (await this.isComplete()) return;
      await new Promise<void>((resolve) => environment.clock.setTimer(pauseMs, resolve));
    }
  }
}
