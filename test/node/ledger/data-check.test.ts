import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { Cash } from '../../../examples/cash/app.js';
import { createAccount, findAccount, MemoryNetwork } from '../../../src/index.js';
import { checkDataOffline } from '../../../src/node/offline.js';
import { connectTo } from '../../../src/storage/sqlite/driver.js';
import { balanceOf } from '../../examples/wallets.js';
import { readFolder, RELEASES, unpack } from '../../formats/folders.js';
import { scratchFile } from '../../storage/scratch.js';
import { scratchFolder } from '../../support.js';
import { damageSuite, type Damage } from './damage.js';
import { issueTo, makeKeys, purse, recall, rowsOf, sqliteDatabase } from './purse.js';

const COLUMNS =
  'type, recorded_at, shown_in, ours_in, currency, minor_units, coin_account, notary_key, notary_name, tags, data';
const COIN = `(SELECT id FROM states WHERE ref = '$coin')`;

const DAMAGE: Damage = [
  ['ref', `UPDATE states SET ref = '$spent' WHERE ref = '$coin'`],
  ['coin', `UPDATE states SET locked = 1 WHERE ref = '$coin'`],
  ['tags', `UPDATE states SET tags = 'torn' WHERE ref = '$coin'`],
  ['tags', `DELETE FROM state_tags WHERE tag LIKE 'a:%'`],
  [
    'tags',
    `INSERT INTO state_tags SELECT 'l:other', type, consumed, recorded_at, id, 1, 0 FROM states WHERE id = ${COIN}`,
  ],
  ['consumed', `UPDATE states SET consumed = 0 WHERE ref = '$spent'`],
  ['consumed', `UPDATE states SET consumed = 0, consumed_in = NULL, consumed_by = NULL`],
  ['consumed', `UPDATE states SET consumed_by = 99 WHERE ref = '$spent'`],
  ['consumed', `UPDATE states SET consumed = 1 WHERE ref = '$coin'`],
  ['consumed', `UPDATE states SET consumed = 1, consumed_in = 3, consumed_by = 3 WHERE ref = '$coin'`],
  ['stray', `INSERT INTO states (ref, ${COLUMNS}) SELECT '$issue:1', ${COLUMNS} FROM states WHERE id = ${COIN}`],
  ['stray', `INSERT INTO states (ref, ${COLUMNS}) SELECT ref, ${COLUMNS} FROM states WHERE id = ${COIN}`],
];

describe('a check on SQLite', () =>
  damageSuite(sqliteDatabase, DAMAGE, `UPDATE attachment_chunks SET content = x'7465726d7a'`));

it.each([
  ['a value that an index holds', '"name":"alice"', '"name":"alicx"'],
  ['data, so that it is not JSON', '"name":"alice"', '"name"]"alice"'],
])('mends bytes that changed in the file: %s', async (_, from, to) => {
  const file = scratchFile();
  const wallet = await purse(() => sqliteDatabase(file));
  await wallet.run(createAccount, { name: 'alice' });
  const before = await findAccount(wallet.acme, 'alice');
  await wallet.whileStopped(() => {
    const bytes = readFileSync(file);
    // Only in the state's own row does its notary follow its ref.
    bytes.write(to, bytes.indexOf(from, bytes.indexOf(before.ref + before.notary.key)));
    writeFileSync(file, bytes);
  });
  expect(await wallet.acme.checkData(false)).toMatchObject({ unmended: 0, problems: [{ id: before.ref }] });
  expect(await findAccount(wallet.acme, 'alice')).toEqual(before);
  await wallet.acme.stop();
  const database = connectTo(file);
  expect(database.pragma('integrity_check', { simple: true })).toBe('ok');
  database.close();
});

it('puts back the last state, though the node has recorded more since it went', async () => {
  const wallet = await purse(sqliteDatabase);
  await wallet.run(issueTo, { key: wallet.acme.me.key });
  await wallet.tamper('DELETE FROM states');
  await wallet.run(issueTo, { key: wallet.acme.me.key });
  expect(await wallet.acme.checkData(false)).toMatchObject({ mended: 1, unmended: 0 });
  expect(await balanceOf(wallet.network, 'Acme')).toBe(200);
});

it('makes a state ours once its key is found again', async () => {
  const wallet = await purse(sqliteDatabase);
  const [key]: string[] = await wallet.run(makeKeys, { count: 1 });
  const voucher = await wallet.run(rowsOf, [key]);
  await wallet.run(issueTo, { key });
  await wallet.tamper(
    `DELETE FROM keys; UPDATE states SET shown_in = NULL, ours_in = NULL, tags = '[]'; DELETE FROM state_tags`,
  );
  expect(await wallet.acme.checkData(false)).toMatchObject({ mended: 0, unmended: 0 });
  await wallet.run(recall, voucher);
  expect(await wallet.acme.checkData(false)).toMatchObject({ mended: 1, unmended: 0 });
  expect(await balanceOf(wallet.network, 'Acme')).toBe(100);
});

it('says that it cannot check states whose app is not installed', async () => {
  const wallet = await purse(sqliteDatabase);
  await wallet.run(issueTo, { key: wallet.acme.me.key });
  await wallet.network.restart('Acme', { apps: [] });
  expect((await wallet.acme.checkData(false)).problems).toMatchObject([
    { kind: 'transaction', faults: ['unchecked'], remedy: expect.stringContaining(Cash.name) },
  ]);
});

it.each(RELEASES)('finds nothing wrong with what %s has stored', async (release) => {
  const dir = scratchFolder();
  unpack(release, dir);
  const { options, storage } = await readFolder(release, join(dir, 'acme'));
  const parts = { storage: await storage(), transport: new MemoryNetwork().transport() };
  const { checked, problems } = await checkDataOffline({ ...options, ...parts }, true);
  expect(problems).toEqual([]);
  expect(checked.states).toBeGreaterThan(0);
});
