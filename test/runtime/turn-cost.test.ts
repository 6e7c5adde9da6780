import { expect, test } from 'vitest';
import { z } from 'zod';
import { sleep } from '../../src/index.js';
import { talk } from '../talk.js';

/** The characters of all checkpoints and blobs that Acme commits for a loop of so many rounds. */
async function writtenBy(round, rounds) {
  const { network, run } = await talk(
    (steps) =>
      steps
        .let(() => ({ n: 0, rows: [] }))
        .loop(
          'again',
          ({ n }) => n < rounds,
          (loop) => round(loop).update('count', ({ n }) => ({ n: n + 1 })),
        )
        .output(({ rows }) => rows.length),
    (steps) => steps.send('say', ({ session }) => ({ session, payload: 1 })),
  );
  let written = 0;
  network.onCommit('Acme', ({ flows, blobs }) => {
    for (const text of [...flows.map((flow) => flow.checkpoint), ...blobs.map((blob) => blob.text)])
      written += text?.length ?? 0;
  });
  expect(await run()).toBe(rounds);
  return written;
}

const pushing = (loop) => loop.step('push', ({ rows, n }) => void rows.push({ id: `row-${n}`, note: 'x'.repeat(40) }));

test.each([
  [
    'sessions in turn',
    (loop) => pushing(loop.open('peer', () => 'Bolt').receive('heard', z.int(), ({ peer }) => peer)),
  ],
  ['rows pushed in place', (loop) => pushing(loop).invoke('nap', sleep, () => ({ ms: 1 }))],
])('ten times the %s write about ten times the bytes', async (_, round) => {
  const [few, many] = [await writtenBy(round, 40), await writtenBy(round, 400)];
  expect(many / few).toBeLessThan(15);
});
