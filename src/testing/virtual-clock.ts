import type { Clock } from '../node/ports/clock.js';

interface Timer {
  readonly dueMs: number;
  readonly callback: () => void;
}

/** Time that passes only when it is told to. Work that needs no time to pass runs by itself. */
export class VirtualClock implements Clock {
  readonly neverSteps = true;
  #nowMs: number;
  /** The pending timers in the order in which they were set, which breaks ties. */
  readonly #timers = new Set<Timer>();
  #deferred = 0;

  constructor(startMs: number) {
    this.#nowMs = startMs;
  }

  now(): number {
    return this.#nowMs;
  }

  setTimer(delayMs: number, callback: () => void): () => void {
    const timer = { dueMs: this.#nowMs + Math.max(delayMs, 0), callback };
    this.#timers.add(timer);
    if (delayMs <= 0) this.defer(() => this.#fire(timer));
    return () => this.#timers.delete(timer);
  }

  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => this.setTimer(ms, resolve));
  }

  defer(callback: () => void): void {
    this.#deferred++;
    setImmediate(() => {
      this.#deferred--;
      callback();
    });
  }

  /** Waits until nothing more happens without time passing. */
  async settle(): Promise<void> {
    do await new Promise((resolve) => setImmediate(resolve));
    while (this.#deferred > 0);
  }

  /** Skips to the next timer and runs it, or to `limitMs` if none is due by then. Says whether one ran. */
  async tick(limitMs: number): Promise<boolean> {
    let next: Timer | undefined;
    for (const timer of this.#timers) if (timer.dueMs <= limitMs && (!next || timer.dueMs < next.dueMs)) next = timer;
    this.#nowMs = Math.max(this.#nowMs, next?.dueMs ?? limitMs);
    if (!next) return false;
    this.#fire(next);
    await this.settle();
    return true;
  }

  #fire(timer: Timer): void {
    if (this.#timers.delete(timer)) timer.callback();
  }
}
