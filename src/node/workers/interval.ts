import type { Clock } from '../ports/clock.js';

/** Calls back again and again, until the returned function is called. It never reads the time, which may be set. */
export function every(clock: Clock, intervalMs: number, callback: () => void): () => void {
  const tick = (): void => {
    cancel = clock.setTimer(intervalMs, tick);
    callback();
  };
  let cancel = clock.setTimer(intervalMs, tick);
  return () => cancel();
}
