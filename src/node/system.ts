import { randomFillSync } from 'node:crypto';
import type { Random } from '../base/platform.js';
import { printable } from '../machines/progress/format.js';
import type { Clock } from './ports/clock.js';
import type { Logger } from './ports/logger.js';

// The one place where a node meets the machine's own time and randomness.

/** A longer delay overflows, and Node then fires the timer at once. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

export const systemClock: Clock = Object.freeze({
  now: () => Date.now(),
  setTimer(delayMs: number, callback: () => void) {
    let timer: NodeJS.Timeout;
    const wait = (leftMs: number): void => {
      timer =
        leftMs > MAX_TIMEOUT_MS
          ? setTimeout(wait, MAX_TIMEOUT_MS, leftMs - MAX_TIMEOUT_MS)
          : setTimeout(callback, leftMs);
    };
    wait(Math.max(delayMs, 0));
    return () => clearTimeout(timer);
  },
  defer: (callback: () => void) => void setImmediate(callback),
});

const POOL_BYTES = 4096;

/** Draws a pool at a time, since a call to the generator costs more than the bytes. */
export function createSystemRandom(): Random {
  let pool = new Uint8Array(0);
  return (length) => {
    if (pool.length < length) pool = randomFillSync(new Uint8Array(Math.max(length, POOL_BYTES)));
    const bytes = pool.slice(0, length);
    pool = pool.subarray(length);
    return bytes;
  };
}

function toStandardError(level: string): (fields: object, message: string) => void {
  return (fields, message) => console.error(printable(JSON.stringify({ level, message, ...fields })));
}

/** Warnings and errors as lines of JSON on standard error. */
export const defaultLogger: Logger = Object.freeze({
  info: () => undefined,
  warn: toStandardError('warn'),
  error: toStandardError('error'),
});
