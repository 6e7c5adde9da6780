import { setImmediate } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { sqliteStorage } from '../../../src/storage/sqlite/storage.js';
import { scratchFile } from '../scratch.js';
import { open, transaction } from '../suite/fixtures.js';

it.each(['a file', 'memory'])('a backup of %s ends although commits never pause', async (kind) => {
  const storage = sqliteStorage({ file: kind === 'memory' ? ':memory:' : scratchFile() });
  const { record, commit } = await open(() => storage);
  await record(transaction('before', Array(5000).fill({})));
  let isDone = false;
  const backup = storage.backup(scratchFile('copy.db')).then(() => (isDone = true));
  for (let count = 0; !isDone && count < 20_000; count++) {
    await commit({ facts: [{ name: 'count', value: `${count}` }] });
    await setImmediate();
  }
  const endedMeanwhile = isDone;
  await backup;
  expect(endedMeanwhile).toBe(true);
});
