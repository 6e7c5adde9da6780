import { nodeStopped, type Engine } from '../flows/engine.js';
import { drainCancelled, isDrained, resume } from '../flows/operations.js';
import type { Roster } from '../ports/workers.js';
import type { Shards } from './shards.js';

interface Report {
  readonly draining?: boolean;
  readonly drainedShards?: number;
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

  /** @param changed makes every worker renew its lease now */
  constructor(
    private readonly engine: Engine,
    private readonly shards: Shards,
    private readonly changed: (othersToo: boolean) => void,
  ) {}

  drain(): Promise<void> {
    if (this.engine.stopped) return Promise.reject(nodeStopped());
    this.#want(true);
    return new Promise((resolve, reject) => this.#waiters.push({ resolve, reject }));
  }

  resume(): void {
    this.#want(false);
  }

  report(): Report {
    const isCurrent = this.#drained === this.shards.list;
    return { draining: this.#wanted, drainedShards: isCurrent ? this.shards.list.length : undefined };
  }

  renewed({ draining, drained }: Roster, report: Report): void {
    if (report.draining !== undefined || report.drainedShards !== this.#reported) this.changed(true);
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
    this.changed(false);
  }

  #apply(draining: boolean): void {
    if (draining === this.engine.draining) return;
    [this.#drained, this.isDrained] = [undefined, false];
    if (draining) this.engine.draining = true;
    else resume(this.engine);
    for (const waiter of this.#waiters.splice(0)) waiter.reject(drainCancelled());
  }

  async #look(): Promise<void> {
    const { list } = this.shards;
    this.#isLooking = true;
    await this.engine.committer.flushed();
    const isIdle = await isDrained(this.engine).catch(() => false);
    this.#drained = isIdle && this.engine.draining ? list : undefined;
    this.#isLooking = false;
    if (this.report().drainedShards !== this.#reported) this.changed(false);
  }
}
