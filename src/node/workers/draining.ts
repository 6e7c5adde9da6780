import type { CommitLoop } from '../commit/commit-loop.js';
import { drainCancelled, type Drain } from '../flows/drain.js';
import type { Roster } from '../ports/workers.js';
import { nodeStopped, type RunState } from '../run-state.js';
import type { Shards } from './shards.js';

interface Report {
  readonly draining?: boolean;
  readonly drainedShards?: number;
}

interface DrainingOptions {
  readonly state: RunState;
  readonly drain: Pick<Drain, 'begin' | 'resume' | 'isComplete'>;
  readonly commits: Pick<CommitLoop, 'flushed'>;
  readonly shards: Pick<Shards, 'list'>;
  /** Makes this worker, or else all the others, renew the lease now, which is how the mode is told and learnt. */
  changed(othersToo: boolean): void;
}

/** Draining is a mode of the whole node, which any worker sets and all learn from the roster. */
export class Draining {
  /** Whether the node drains, and no worker had a running flow when it last said. */
  isDrained = false;
  /** What a caller asked of this worker, until the database has it. */
  #wanted: boolean | undefined;
  /** The shards that were found to have no running flow. */
  #drained: readonly number[] | undefined;
  #reported: Report['drainedShards'];
  #isLooking = false;
  #waiters: { resolve(): void; reject(error: Error): void }[] = [];

  constructor(private readonly options: DrainingOptions) {}

  drain(): Promise<void> {
    if (this.options.state.isStopped) return Promise.reject(nodeStopped());
    this.#want(true);
    return new Promise((resolve, reject) => this.#waiters.push({ resolve, reject }));
  }

  resume(): void {
    this.#want(false);
  }

  report(): Report {
    const isCurrent = this.#drained === this.options.shards.list;
    return { draining: this.#wanted, drainedShards: isCurrent ? this.options.shards.list.length : undefined };
  }

  renewed({ draining, drained }: Roster, report: Report): void {
    if (report.draining !== undefined || report.drainedShards !== this.#reported) this.options.changed(true);
    this.#reported = report.drainedShards;
    if (report.draining === this.#wanted) this.#wanted = undefined;
    if (this.#wanted !== undefined) return;
    this.#apply(draining);
    this.isDrained = draining && drained;
    if (!draining) return;
    if (drained) for (const waiter of this.#waiters.splice(0)) waiter.resolve();
    if (!this.#isLooking) void this.#look();
  }

  stop(): void {
    for (const waiter of this.#waiters.splice(0)) waiter.reject(nodeStopped());
  }

  #want(draining: boolean): void {
    this.#wanted = draining;
    this.#apply(draining);
    this.options.changed(false);
  }

  #apply(draining: boolean): void {
    if (draining === this.options.state.isDraining) return;
    [this.#drained, this.isDrained] = [undefined, false];
    if (draining) this.options.drain.begin();
    else this.options.drain.resume();
    for (const waiter of this.#waiters.splice(0)) waiter.reject(drainCancelled());
  }

  async #look(): Promise<void> {
    const { list } = this.options.shards;
    this.#isLooking = true;
    await this.options.commits.flushed();
    const isIdle = await this.options.drain.isComplete().catch(() => false);
    this.#drained = isIdle && this.options.state.isDraining ? list : undefined;
    this.#isLooking = false;
    if (this.report().drainedShards !== this.#reported) this.options.changed(false);
  }
}
