import fs from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, it } from 'vitest';
import { fileOf } from '../../src/local/network.js';
import { sqliteStorage, type SqliteStorage } from '../../src/storage/sqlite/storage.js';
import { issue, spend, spending, spendOne } from '../spending.js';
import { failureOf, scratchFolder, testNetwork } from '../support.js';
import { scratchFile } from './scratch.js';
import { flow, open, owner } from './suite/fixtures.js';

const start = (dir: string) => testNetwork({ parties: ['Acme'], apps: [spending], dir });

function flipBit(file: string, at: number) {
  const bytes = fs.readFileSync(file);
  bytes[at] ^= 1;
  fs.writeFileSync(file, bytes);
}

/** The files that a kill leaves after two spends, with a copy of the party's database from between them. */
async function killed(name: string) {
  const [live, dir] = [scratchFolder(), scratchFolder()];
  const network = await start(live);
  const file = fileOf(dir, network.party(name));
  await network.until(spendOne(network.node('Acme')));
  await network.node(name).stop();
  fs.copyFileSync(fileOf(live, network.party(name)), `${file}.old`);
  await network.restart(name);
  const spent = await network.until(spendOne(network.node('Acme')));
  fs.cpSync(live, dir, { recursive: true });
  await network.stop();
  return { dir, file, spent };
}

const LOSSES: Record<string, (file: string) => void> = {
  'is gone': (file) => [file, `${file}-wal`].forEach((each) => fs.rmSync(each)),
  'is cut to nothing': (file) => fs.truncateSync(file),
  'is cut to nothing, with its mark': (file) => [file, `${file}.mark`].forEach((each) => fs.truncateSync(each)),
  'is an old copy': (file) => (fs.rmSync(`${file}-wal`), fs.copyFileSync(`${file}.old`, file)),
  'has lost its log': (file) => fs.rmSync(`${file}-wal`),
  'has a flipped bit in its log': (file) => flipBit(`${file}-wal`, 5_000),
};

describe.each(Object.keys(LOSSES))('a database that %s', (loss) => {
  it('keeps a notary from starting, until its operator deletes the mark', async () => {
    const { dir, file } = await killed('Notary');
    LOSSES[loss](file);
    const refusal = { code: 'STORAGE_BEHIND', message: expect.stringContaining(`${file}.mark`) };
    expect([await failureOf(start(dir)), await failureOf(start(dir))]).toMatchObject([refusal, refusal]);
    fs.rmSync(`${file}.mark`);
    await start(dir);
  });

  it('lets another node start, which warns, recovers and remembers it', async () => {
    const { dir, file } = await killed('Acme');
    LOSSES[loss](file);
    const network = await start(dir);
    const since = network.now();
    await network.advance(1_000);
    expect(await (await network.restart('Acme')).recovery.status()).toMatchObject({ state: 'recovered', since });
    const warning = { party: network.party('Acme').name, level: 'warn', since };
    expect(network.logs.filter(({ code }) => code === 'NODE_RECOVERING')).toMatchObject([warning]);
  });
});

it('a node stops if its database is deleted while it runs', async () => {
  const { dir, file, spent } = await killed('Acme');
  const network = await start(dir);
  fs.rmSync(file);
  await failureOf(network.run('Acme', spend, spent));
  expect(await network.node('Acme').stopped).toMatchObject({ code: 'STORAGE_MISSING' });
});

describe('a notary', () => {
  async function expectToRemember(dir: string, spent: string) {
    const network = await start(dir);
    await network.advance(1);
    expect(await failureOf(network.run('Acme', spend, spent))).toMatchObject({ code: 'NOTARY_CONFLICT' });
    expect(await network.node('Notary').recovery.status()).toBeUndefined();
    return network;
  }

  it.each([
    ['as it is', () => undefined],
    ['with one slot torn', (mark: string) => flipBit(mark, 100)],
    ['with the other slot torn', (mark: string) => fs.truncateSync(mark, 4_200)],
    ['cut to nothing', (mark: string) => fs.truncateSync(mark)],
    ['gone', (mark: string) => fs.rmSync(mark)],
  ])('starts after a kill with its mark %s', async (_, harm) => {
    const { dir, file, spent } = await killed('Notary');
    harm(`${file}.mark`);
    await expectToRemember(dir, spent);
  });

  it('is refused with a damaged log, which is kept and can be mended', async () => {
    const { dir, file, spent } = await killed('Notary');
    flipBit(`${file}-wal`, 20_000);
    await failureOf(start(dir));
    flipBit(`${file}-wal.refused`, 20_000);
    fs.renameSync(`${file}-wal.refused`, `${file}-wal`);
    await expectToRemember(dir, spent);
  });

  it('sends no signature while its mark cannot be written', async () => {
    const dir = scratchFolder();
    const network = await start(dir);
    const mark = `${fileOf(dir, network.party('Notary'))}.mark`;
    const { ref } = await network.run('Acme', issue, null);
    const stop = network.onCommit('Notary', ({ flows }) => {
      if (!flows.some(({ status }) => status === 'completed')) return;
      fs.rmSync(mark);
      fs.mkdirSync(mark);
      stop();
    });
    const run = await network.node('Acme').start(spend, ref);
    await network.advance(20_000);
    expect(network.transcript().join()).not.toContain('notarised');
    expect(await network.until(network.node('Notary').canCommit())).toBe(false);
    fs.rmdirSync(mark);
    await network.until(run.result);
  });
});

describe('a mark', () => {
  const openFile = (file: string) => open(() => sqliteStorage({ file }));

  it.each([100, 4_196])('still shows all but the last commit when it is torn at byte %i', async (at) => {
    const file = scratchFile();
    const { storage, commit } = await openFile(file);
    await commit({ flows: [flow('a')] });
    await (storage as SqliteStorage).backup(`${file}.old`);
    for (const id of ['b', 'c']) await commit({ flows: [flow(id)] });
    await storage.close();
    fs.renameSync(`${file}.old`, file);
    flipBit(`${file}.mark`, at);
    expect(await failureOf(openFile(file))).toMatchObject({ code: 'STORAGE_BEHIND' });
  });

  it('lets the database be ahead, as after a crash between the two writes, and then catches up', async () => {
    const file = scratchFile();
    const { storage, commit } = await openFile(file);
    const before = fs.readFileSync(`${file}.mark`);
    await (storage as SqliteStorage).backup(`${file}.old`);
    await commit({ flows: [flow('a')] });
    await storage.close();
    fs.writeFileSync(`${file}.mark`, before);
    await (await openFile(file)).storage.close();
    fs.renameSync(`${file}.old`, file);
    expect(await failureOf(openFile(file))).toMatchObject({ code: 'STORAGE_BEHIND' });
  });

  it('notices an old copy that has since been run elsewhere, however far', async () => {
    const [file, elsewhere] = [scratchFile(), scratchFile()];
    const here = await openFile(file);
    await (here.storage as SqliteStorage).backup(elsewhere);
    await here.commit({ flows: [flow('lost')] });
    const there = await openFile(elsewhere);
    for (const id of ['a', 'b', 'c']) await there.commit({ flows: [flow(id)] });
    await Promise.all([here.storage.close(), there.storage.close()]);
    fs.copyFileSync(elsewhere, file);
    expect(await failureOf(openFile(file))).toMatchObject({ code: 'STORAGE_BEHIND' });
  });

  it("is not held against another party's new database", async () => {
    const file = scratchFile();
    await (await openFile(file)).storage.close();
    fs.rmSync(file);
    const storage = sqliteStorage({ file });
    await expect(storage.open({ ...owner, key: 'other' }, [])).resolves.toBeUndefined();
    await storage.close();
  });

  it('can lie on another disk, and mustExist stands in for one that is missing', async () => {
    const [file, markFile] = [scratchFile(), scratchFile('marks/acme')];
    await (await open(() => sqliteStorage({ file, markFile }))).storage.close();
    fs.rmSync(file);
    const failures = [{ markFile }, { mustExist: true }].map((rest) => open(() => sqliteStorage({ file, ...rest })));
    expect(await Promise.all(failures.map(failureOf))).toMatchObject([
      { code: 'STORAGE_BEHIND' },
      { code: 'STORAGE_MISSING' },
    ]);
    expect(fs.readdirSync(dirname(file))).toEqual([]);
  });
});
