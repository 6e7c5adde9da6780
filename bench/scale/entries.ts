import type { Storage } from '../../src/node/ports/storage.js';
import { answer } from '../child.js';
import { median } from '../lanes.js';
import { open } from '../workload.js';
import { millisecondsOf, networkIn } from './network.js';

let bytes = 0;
const wrap = (storage: Storage): Storage => ({
  ...storage,
  commit(batch) {
    const texts = [
      ...batch.flows.flatMap(({ checkpoint, trail, output }) => [checkpoint, trail, output]),
      ...[...batch.blobs, ...batch.transactions, ...(batch.history ?? [])].map(({ text }) => text),
      ...batch.outbox.map(({ line }) => line),
    ];
    for (const text of texts) bytes += text?.length ?? 0;
    return storage.commit(batch);
  },
});
const network = await networkIn('entries', { wrap });

async function measure(entries: number): Promise<{ entries: number; ms: number; bytes: number }> {
  const times = [];
  bytes = 0;
  for (let round = 0; round < 3; round++) {
    times.push(await millisecondsOf(async () => (await network.node('Acme').start(open, { count: entries })).result));
  }
  return { entries, ms: median(times), bytes: bytes / 3 };
}

await measure(300);
const results = [await measure(100), await measure(1_000)];
await network.stop();
await answer(results);
