import type { Clock } from '../../../src/node/ports/clock.js';

/** A clock that stands still until it is advanced. */
export class ManualClock implements Clock {
  #nowMs = Date.parse('2030-01-01T00:00:00Z');
  readonly #timers = new Set<{ dueMs: number; callback: () => void }>();

  now(): number {
    return this.#nowMs;
  }

  setTimer(delayMs: number, callback: () => void): () => void {
    const timer = { dueMs: this.#nowMs + delayMs, callback };
    this.#timers.add(timer);
    if (delayMs <= 0) this.defer(() => this.advance(0));
    return () => this.#timers.delete(timer);
  }

  defer(callback: () => void): void {
    setImmediate(callback);
  }

  advance(ms: number): void {
    this.#nowMs += ms;
    for (const timer of [...this.#timers])
      if (timer.dueMs <= this.#nowMs && this.#timers.delete(timer)) timer.callback();
  }
}

/** Lets all that needs no time to pass run to its end. */
export async function quiet(): Promise<void> {
  for (let turn = 0; turn < 100; turn++) await new Promise(setImmediate);
}
