import { setImmediate } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';

/** Fails the test if a promise is rejected during it and nothing handles that, which would end a real process. */
export function forbidUnhandledRejections() {
  const unhandled: unknown[] = [];
  const note = (reason: unknown) => void unhandled.push(reason);
  process.on('unhandledRejection', note);
  onTestFinished(async () => {
    for (let turn = 0; turn < 3; turn++) await setImmediate();
    process.off('unhandledRejection', note);
    expect(unhandled).toEqual([]);
  });
}
