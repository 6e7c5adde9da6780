import { expect, it, onTestFinished } from 'vitest';
import { Connection } from '../../../src/storage/sqlite/connection.js';
import { openDatabase } from '../../../src/storage/sqlite/open.js';
import { sqliteStorage } from '../../../src/storage/sqlite/storage.js';
import { coinStore } from '../../../src/storage/sqlite/vault/coins.js';
import { scratchFolder } from '../../support.js';
import { fillWallet, SELECTIONS } from '../locked-coins.js';
import { open, owner } from '../suite/fixtures.js';

/** How many rows of `states` each selection visits, whether or not they pass its tests. */
async function visitsBehind(locked: number): Promise<number[]> {
  const file = `${scratchFolder()}/node.db`;
  const wallet = await open(() => sqliteStorage({ file }));
  await fillWallet(wallet, locked);
  await wallet.storage.close();
  const database = openDatabase(file, owner);
  onTestFinished(() => void database.close());
  let visits = 0;
  database.function('visit', (_id) => ++visits);
  const db = new Connection(database);
  const prepare = db.statement.bind(db);
  // SQLite tests the terms that its index covers first, so this one is asked of every entry that a search passes.
  db.statement = (sql) => prepare(sql.replace(/(states s INDEXED BY .*? WHERE)/s, '$1 visit(s.id) AND'));
  return SELECTIONS.map(([request, outcome]) => {
    visits = 0;
    expect(coinStore(db, new Map()).selectCoins(request).outcome).toBe(outcome);
    return visits;
  });
}

it('visits as many coins behind 2,000 locked ones as behind 50', async () => {
  const few = await visitsBehind(50);
  expect(Math.min(...few)).toBeGreaterThan(0);
  expect(await visitsBehind(2000)).toEqual(few);
});
