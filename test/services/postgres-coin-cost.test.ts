import { describe, expect, it } from 'vitest';
import { postgresStorage } from '../../src/postgres/index.js';
import { fillWallet, SELECTIONS } from '../storage/locked-coins.js';
import { open } from '../storage/suite/fixtures.js';
import { sharedPostgres } from './postgres-fixtures.js';
import { skipsPostgres } from './postgres-server.js';

describe.skipIf(skipsPostgres())('coin selection on PostgreSQL', () => {
  const postgres = sharedPostgres();

  /** A connection reports what it has read when it ends. */
  async function rowsRead(schema: string): Promise<number> {
    const connections = "SELECT pid FROM pg_stat_activity WHERE application_name LIKE 'partiture-%'";
    await expect.poll(() => postgres.column(connections), { timeout: 10_000 }).toEqual([]);
    const [rows] = await postgres.column(`SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_user_tables
      WHERE schemaname = '${schema}' AND relname IN ('states', 'free_coins', 'locks')`);
    return Number(rows);
  }

  /** The statements are planned while the wallet is empty, as they are on a new node. */
  async function readsOf(selections: typeof SELECTIONS, locked: number): Promise<number> {
    const schema = postgres.newSchema();
    const wallet = await open(() => postgresStorage({ url: postgres.url, schema }));
    for (const [request] of SELECTIONS) await wallet.storage.selectCoins(request);
    await fillWallet(wallet, locked);
    for (const [request, outcome] of selections)
      expect((await wallet.storage.selectCoins(request)).outcome).toBe(outcome);
    await wallet.storage.close();
    return rowsRead(schema);
  }

  it('reads as many rows behind 2,000 locked coins as behind 50', async () => {
    const behind = async (locked: number) => (await readsOf(SELECTIONS, locked)) - (await readsOf([], locked));
    const few = await behind(50);
    expect(few).toBeGreaterThan(0);
    expect(await behind(2000)).toBe(few);
  });
});
