import { messageOf } from '../../base/errors.js';
import type { CommitLoop } from '../commit/commit-loop.js';
import type { Environment } from '../environment.js';
import { FORGOTTEN_BEFORE } from '../ports/workers.js';
import { SAMPLES } from '../time/clock-readings.js';

const PAGE = 1_000;
const FIRST_PAUSE_MS = 60_000;
const DAY_MS = 24 * 3_600_000;

/**
 * Deletes flows some time after they ended. A responder's row is what keeps a repeated opening from starting it again,
 * so the node first commits the time before which it refuses openings, and deletes only rows from before that time.
 *
 * Neither can be undone, so that time must be past by two readings of the clock: the present one, and one that was taken
 * a whole retention of running time ago.
 */
export class Retention {
  forgottenBeforeMs = 0;
  #cancelTimer: (() => void) | undefined;
  #isStopped = false;

  constructor(
    private readonly environment: Pick<Environment, 'storage' | 'clock' | 'readings' | 'logger'>,
    private readonly commits: Pick<CommitLoop, 'setFact' | 'flushed'>,
    private readonly retentionMs: number,
  ) {}

  async load(): Promise<void> {
    const { storage, clock, readings } = this.environment;
    const stored = Number((await storage.loadFact(FORGOTTEN_BEFORE)) ?? 0);
    const samples = await storage.loadFact(SAMPLES);
    const isFirst = !this.#cancelTimer;
    if (isFirst && this.retentionMs !== Infinity) readings.restore(samples, clock.now());
    // The first release trusted one reading, and may have left a time that has not come. Nothing since now is forgotten.
    const nowMs = Math.max(Math.floor(clock.now()), readings.leastNowMs);
    this.forgottenBeforeMs = Math.max(this.forgottenBeforeMs, stored > nowMs && !isFirst ? 0 : Math.min(stored, nowMs));
    if (isFirst && this.retentionMs !== Infinity) this.#pause(Math.min(this.retentionMs, FIRST_PAUSE_MS));
  }

  stop(): void {
    this.#isStopped = true;
    this.#cancelTimer?.();
  }

  /** Pauses start short and double, so that a process that is often restarted still gets most of its time counted. */
  #pause(pauseMs: number): void {
    const { clock, logger } = this.environment;
    const longestMs = Math.min(Math.max(this.retentionMs / 30, 1_000), DAY_MS);
    const warn = (thrown: unknown): void => {
      if (!this.#isStopped) logger.warn({ cause: messageOf(thrown) }, 'Old flows could not be deleted yet.');
    };
    if (this.#isStopped) return;
    this.#cancelTimer = clock.setTimer(pauseMs, () => {
      void this.#prune(pauseMs)
        .catch(warn)
        .then(() => this.#pause(Math.min(2 * pauseMs, longestMs)));
    });
  }

  async #prune(elapsedMs: number): Promise<void> {
    const { storage, clock, readings } = this.environment;
    const nowMs = clock.now();
    const earlierMs = readings.advance(elapsedMs, nowMs, this.retentionMs) ?? 0;
    const beforeMs = Math.min(earlierMs, Math.floor(nowMs - this.retentionMs));
    this.commits.setFact(SAMPLES, readings.text);
    if (beforeMs > this.forgottenBeforeMs) this.commits.setFact(FORGOTTEN_BEFORE, String(beforeMs));
    const failure = await this.commits.flushed();
    if (failure) throw failure;
    this.forgottenBeforeMs = Math.max(this.forgottenBeforeMs, beforeMs);
    while (!this.#isStopped && (await storage.pruneFlows(beforeMs, PAGE)) === PAGE) {
      await new Promise<void>((resolve) => clock.defer(resolve));
    }
  }
}
