import type { Clock } from '../../src/node/ports/clock.js';
import { systemClock } from '../../src/node/system.js';

/** Runs as the machine's clock does, which leases need, and can also jump ahead. */
export class JumpingClock implements Clock {
  #aheadMs = 0;
  readonly #timers = new Set<() => void>();
  readonly defer = systemClock.defer;

  now(): number {
    return Date.now() + this.#aheadMs;
  }

  setTimer(delayMs: number, callback: () => void): () => void {
    const dueMs = this.now() + delayMs;
    let disarm: (() => void) | undefined;
    const cancel = () => void (disarm?.(), this.#timers.delete(arm));
    const arm = () => {
      disarm?.();
      disarm = systemClock.setTimer(dueMs - this.now(), () => (cancel(), callback()));
    };
    this.#timers.add(arm);
    arm();
    return cancel;
  }

  jump(ms: number): void {
    this.#aheadMs += ms;
    for (const arm of this.#timers) arm();
  }
}
