import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { connectTo } from '../../../src/storage/sqlite/driver.js';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Connection } from '../../../src/storage/sqlite/connection.js';
import { storageFault } from '../../../src/storage/sqlite/faults.js';
import { openDatabase } from '../../../src/storage/sqlite/open.js';
import { sqliteStorage } from '../../../src/storage/sqlite/storage.js';
import { refusal } from '../../ledger/fixtures.js';
import { scratchFile } from '../scratch.js';
import { open, owner, Plain, transaction } from '../suite/fixtures.js';

const openFile = (file: string): ReturnType<typeof open> => open(() => sqliteStorage({ file }));

/** What another process prints, which opens the file, commits, and is killed. */
function inAnotherProcess(file: string): Promise<string> {
  const script = fileURLToPath(new URL('./other-process.ts', import.meta.url));
  const args = ['--import', 'tsx', script, file, JSON.stringify(owner)];
  return new Promise((resolve) => execFile(process.execPath, args, (_, stdout, stderr) => resolve(stdout + stderr)));
}

function edit(file: string, sql: string): void {
  connectTo(file).exec(sql).close();
}

describe('a SQLite file', () => {
  it('is refused to a second opener, in this process or another, until the first closes it', async () => {
    const file = scratchFile();
    const first = await (await openFile(file)).reopen();
    await expect(openFile(file)).rejects.toMatchObject({
      code: 'STORAGE_IN_USE',
      message: expect.stringContaining('Stop the node'),
    });
    await expect(first.storage.open(owner, [])).rejects.toMatchObject({ code: 'STORAGE_IN_USE' });
    expect(await inAnotherProcess(file)).toBe('STORAGE_IN_USE');
    await first.storage.close();

    expect(await inAnotherProcess(file)).toBe('committed');
    expect(await (await openFile(file)).storage.loadFact('written')).toBe('before the kill');
  });

  it.skipIf(process.platform === 'win32')(
    'stays locked, under any name, when its own process copies its folder',
    async () => {
      const [file, link] = [scratchFile(), scratchFile('link.db')];
      await openFile(file);
      cpSync(dirname(file), scratchFile('copy'), { recursive: true });
      symlinkSync(file, link);
      expect(await inAnotherProcess(link)).toBe('STORAGE_IN_USE');
    },
  );

  it.skipIf(process.platform === 'win32')(
    'is private to its owner, with its log and a folder made for it',
    async () => {
      const file = scratchFile('data/node.db');
      await openFile(file);
      expect([dirname(file), file, `${file}-wal`].map((path) => statSync(path).mode & 0o777)).toEqual([
        0o700, 0o600, 0o600,
      ]);
    },
  );

  it.each([
    ['text', (file: string) => writeFileSync(file, 'Dear diary. '.repeat(100))],
    ["another program's database", (file: string) => edit(file, 'CREATE TABLE recipes (name TEXT)')],
  ])('is refused and left as it was if it holds %s', async (_, write) => {
    const file = scratchFile();
    write(file);
    const before = readFileSync(file);
    await expect(openFile(file)).rejects.toMatchObject({ code: 'STORAGE_NOT_OURS' });
    expect(readFileSync(file).equals(before)).toBe(true);
    expect(readdirSync(dirname(file))).toEqual(['node.db']);
  });

  it('is refused if a later release wrote it', async () => {
    const file = scratchFile();
    await (await openFile(file)).storage.close();
    edit(file, 'PRAGMA user_version = 999');
    await expect(openFile(file)).rejects.toMatchObject({
      code: 'STORAGE_TOO_NEW',
      message: expect.stringContaining('999'),
    });
  });

  it('is reported as damaged if it is', async () => {
    const file = scratchFile();
    await (await openFile(file)).storage.close();
    writeFileSync(file, readFileSync(file).fill(0xff, 4096));
    await expect(openFile(file)).rejects.toMatchObject({ code: 'STORAGE_CORRUPT' });
  });

  it('needs a path that names a file', async () => {
    expect(refusal(() => sqliteStorage({ file: '' }))).toMatch(/^CONFIG_INVALID/);
    const folder = scratchFile();
    mkdirSync(folder);
    await expect(openFile(folder)).rejects.toMatchObject({
      code: 'STORAGE_UNAVAILABLE',
      message: expect.stringContaining(folder),
    });
  });
});

describe('a connection', () => {
  function connect(): Connection {
    const database = openDatabase(scratchFile(), owner);
    onTestFinished(() => void database.close());
    return new Connection(database);
  }

  it('syncs every write, and writes even an empty one after a write that it did not sync', () => {
    const db = connect();
    const level = (): unknown => db.database.pragma('synchronous', { simple: true });
    const logBytes = (): number => statSync(`${db.database.name}-wal`).size;
    expect([db.write(level), db.writeUnsynced(level), level()]).toEqual([2, 1, 2]);
    expect(() => db.write(() => db.run('INSERT INTO facts VALUES (NULL, NULL)'))).toThrow();
    const before = logBytes();
    db.write(() => undefined);
    expect(logBytes()).toBeGreaterThan(before);
  });

  it('reports a full database as a fault that may pass, and writes again once there is room', () => {
    const db = connect();
    const write = (): number => db.write(() => db.run("INSERT INTO facts VALUES ('big', ?)", 'x'.repeat(100_000)));
    db.database.pragma('max_page_count = 1');
    const coded = (): void => {
      try {
        write();
      } catch (thrown) {
        throw storageFault(thrown, 'node.db');
      }
    };
    expect(refusal(coded)).toMatch(/^STORAGE_UNAVAILABLE: .*SQLITE_FULL/);
    db.database.pragma('max_page_count = 100000');
    expect(write()).toBe(1);
  });
});

describe('a backup', () => {
  it.each(['a file', 'memory'])('of %s opens with all that was committed, while commits go on', async (kind) => {
    const storage = sqliteStorage({ file: kind === 'memory' ? ':memory:' : scratchFile() });
    const { record } = await open(() => storage);
    await record(transaction('before', Array(5000).fill({})));
    const copy = scratchFile('copy.db');
    await Promise.all([storage.backup(copy), record(transaction('during', [{}, {}]))]);
    expect(readdirSync(dirname(copy))).toEqual(['copy.db']);
    expect([5000, 5002]).toContain(await (await openFile(copy)).vault.count(Plain));
  });

  it('replaces no file, and leaves none when it fails', async () => {
    const file = scratchFile();
    const storage = sqliteStorage({ file });
    await open(() => storage);
    await expect(storage.backup(file)).rejects.toMatchObject({ code: 'BACKUP_FAILED' });
    const cutShort = storage.backup(join(dirname(file), 'copy.db'));
    await storage.close();
    await expect(cutShort).rejects.toMatchObject({ code: 'BACKUP_FAILED' });
    expect(readdirSync(dirname(file))).toEqual(['node.db', 'node.db.mark']);
  });
});
