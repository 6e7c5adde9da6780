import { STEP_MS } from '../../runtime/xstate/timers.js';
import type { Clock } from '../ports/clock.js';

const LOOK_EVERY_MS = 1_000;

/**
 * A clock that notices when it is set. Its timers measure time that really passes, so whatever waits for a reading of
 * the wall clock must work its delay out again after a step.
 */
export class WatchedClock implements Clock {
  /** How far it last went back, until the timers that were set before then have been mended. */
  setBackMs = 0;
  readonly #clock: Clock;
  readonly #listeners = new Set<(byMs: number) => void>();
  /** The latest reading, and that at which the timer for the next look was set. */
  #lastMs = -Infinity;
  #lookedAtMs = 0;
  #cancelLook: (() => void) | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  now(): number {
    const nowMs = this.#clock.now();
    const byMs = nowMs - this.#lastMs;
    this.#lastMs = nowMs;
    if (byMs < -STEP_MS) {
      this.setBackMs = -byMs;
      this.#lookedAtMs += byMs;
      this.defer(() => this.#tell(byMs));
    }
    return nowMs;
  }

  setTimer(delayMs: number, callback: () => void): () => void {
    return this.#clock.setTimer(delayMs, callback);
  }

  defer(callback: () => void): void {
    this.#clock.defer(callback);
  }

  /** Calls back soon after each step, until the returned function is called. A stalled process looks like a step ahead. */
  onStep(listener: (byMs: number) => void): () => void {
    if (this.#listeners.add(listener).size === 1) this.#look(this.now());
    return () => {
      if (this.#listeners.delete(listener) && this.#listeners.size === 0) this.#cancelLook?.();
    };
  }

  #look(fromMs: number): void {
    if (this.#clock.neverSteps) return;
    this.#lookedAtMs = fromMs;
    this.#cancelLook = this.setTimer(LOOK_EVERY_MS, () => {
      const nowMs = this.now();
      const byMs = nowMs - this.#lookedAtMs - LOOK_EVERY_MS;
      this.#look(nowMs);
      if (Math.abs(byMs) > STEP_MS) this.#tell(byMs);
    });
  }

  #tell(byMs: number): void {
    for (const listener of [...this.#listeners]) listener(byMs);
  }
}
