import { describe } from 'vitest';
import { sqliteStorage } from '../../../src/storage/sqlite/storage.js';
import { scratchFile } from '../scratch.js';
import { storageSuite } from '../suite/index.js';

describe('SQLite in a file', () => {
  storageSuite(() => {
    const file = scratchFile();
    return () => sqliteStorage({ file });
  });
});

describe('SQLite in memory', () => {
  storageSuite(() => {
    const storage = sqliteStorage({ file: ':memory:' });
    return () => storage;
  });
});
