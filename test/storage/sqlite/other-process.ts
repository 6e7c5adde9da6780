import { writeSync } from 'node:fs';
import type { PartitureError } from '../../../src/base/errors.js';
import { sqliteStorage } from '../../../src/storage/sqlite/storage.js';

const [file = '', owner = ''] = process.argv.slice(2);
const storage = sqliteStorage({ file });
try {
  await storage.open(JSON.parse(owner), []);
  const facts = [{ name: 'written', value: 'before the kill' }];
  await storage.commit({ flows: [], blobs: [], transactions: [], keys: [], outbox: [], acknowledged: [], facts });
  writeSync(1, 'committed');
  process.kill(process.pid, 'SIGKILL');
} catch (thrown) {
  writeSync(1, (thrown as PartitureError).code);
}
