import { messageOf } from '../../base/errors.js';
import type { Environment } from '../environment.js';

const RETRY_MS = 1_000;

/**
 * Runs a job at the earliest time that has been asked for, never twice at once, and again if it fails. It also runs it
 * when the clock steps, so a job must look for itself what is due.
 */
export class Alarm {
  #dueMs = Infinity;
  #cancelTimer: (() => void) | undefined;
  #ringing = false;
  #stopped = false;
  #stopWatching: (() => void) | undefined;

  /** @param job gives the time at which it should run next, if it knows one */
  constructor(
    private readonly environment: Pick<Environment, 'clock' | 'logger'>,
    private readonly job: () => Promise<number | undefined>,
    private readonly retryMs = RETRY_MS,
  ) {}

  set(atMs: number | undefined): void {
    if (atMs === undefined || atMs >= this.#dueMs || this.#stopped) return;
    this.#dueMs = atMs;
    this.#stopWatching ??= this.environment.clock.onStep(() => this.#dueMs < Infinity && this.set(-Infinity));
    if (!this.#ringing) this.#arm();
  }

  stop(): void {
    this.#stopped = true;
    this.#stopWatching?.();
    this.#cancelTimer?.();
  }

  #arm(): void {
    const { clock } = this.environment;
    this.#cancelTimer?.();
    if (this.#dueMs === Infinity || this.#stopped) return;
    this.#cancelTimer = clock.setTimer(Math.max(this.#dueMs - clock.now(), 0), () => void this.#ring());
  }

  async #ring(): Promise<void> {
    const { clock, logger } = this.environment;
    this.#ringing = true;
    this.#dueMs = Infinity;
    try {
      this.set(await this.job());
    } catch (thrown) {
      if (!this.#stopped)
        logger.warn({ cause: messageOf(thrown) }, "The node's own work failed, and will be tried again.");
      this.set(clock.now() + this.retryMs);
    }
    this.#ringing = false;
    this.#arm();
  }
}
