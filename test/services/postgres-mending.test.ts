import { describe, expect, it, onTestFinished } from 'vitest';
import { createNode, MemoryNetwork, type Node } from '../../src/index.js';
import { NetworkMap } from '../../src/ledger/network/network-map.js';
import { localMembers } from '../../src/local/network.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { damageSuite, type Damage } from '../node/ledger/damage.js';
import { lostKeysSuite } from '../node/ledger/lost-keys.js';
import { makeKeys, purseApp, rowsOf } from '../node/ledger/purse.js';
import { eventually } from './nats-fixtures.js';
import { sharedPostgres, silent } from './postgres-fixtures.js';
import { skipsPostgres } from './postgres-server.js';

const COLUMNS =
  'type, recorded_at, shown_in, ours_in, currency, minor_units, coin_account, notary_key, notary_name, tags, own_tags, data';

const DAMAGE: Damage = [
  ['coin', `DELETE FROM free_coins`],
  ['coin', `UPDATE free_coins SET minor_units = 5000`],
  ['tags', `UPDATE states SET tags = tags[1:own_tags] WHERE ref = '$coin'`],
  ['tags', `UPDATE states SET tags = tags || 'l:other'::text WHERE ref = '$coin'`],
  ['consumed', `UPDATE states SET consumed_in = NULL WHERE ref = '$spent'`],
  ['consumed', `UPDATE states SET consumed_in = NULL, consumed_at = NULL, consumed_by = NULL`],
  ['consumed', `UPDATE states SET consumed_by = 'other' WHERE ref = '$spent'`],
  ['consumed', `UPDATE states SET consumed_in = 1 WHERE ref = '$coin'`],
  ['consumed', `UPDATE states SET consumed_in = 3, consumed_at = 1, consumed_by = '$payment' WHERE ref = '$coin'`],
  ['stray', `INSERT INTO states (ref, ${COLUMNS}) SELECT '$issue:1', ${COLUMNS} FROM states WHERE ref = '$coin'`],
];

describe.skipIf(skipsPostgres())('a node on PostgreSQL', () => {
  const postgres = sharedPostgres();

  function database() {
    const schema = postgres.newSchema();
    return {
      connect: () => postgresStorage({ url: postgres.url, schema }),
      run: (sql: string) => postgres.run(`DO $$ BEGIN SET LOCAL search_path = ${schema}; ${sql}; END $$`),
    };
  }

  lostKeysSuite(database);
  damageSuite(database, DAMAGE, `UPDATE attachments SET content = 'other'`);

  it('makes no key twice as workers come and go, and leaves few labels out', async () => {
    const schema = postgres.newSchema();
    const members = localMembers({ parties: ['Acme'] }, new Uint8Array(32));
    const network = new NetworkMap({ id: 'local', members: members.map(({ party, notary }) => ({ party, notary })) });
    async function start(workers?: { leaseMs: number }) {
      const storage = postgresStorage({ url: postgres.url, schema, workers });
      const parts = { storage, transport: new MemoryNetwork().transport(), logger: silent };
      const node = await createNode({ identity: members[0].identity, network, apps: [purseApp], ...parts });
      onTestFinished(() => node.stop());
      return node;
    }
    const keys: string[] = [];
    const make = (...nodes: Node[]) =>
      Promise.all(nodes.map(async (node) => keys.push(...(await (await node.start(makeKeys, { count: 10 })).result))));
    const holders = `SELECT count(DISTINCT lease)::int FROM ${schema}.shards HAVING count(lease) = 64`;

    const alone = await start();
    await make(alone);
    await alone.stop();
    const workers: Node[] = [];
    while (workers.length < 3) {
      workers.push(await start({ leaseMs: 5_000 }));
      await eventually(async () => {
        await make(...workers);
        expect(await postgres.column(holders)).toEqual([workers.length]);
      });
      for (let round = 0; round < 10; round++) await make(...workers);
    }
    await workers.shift().stop();
    for (let round = 0; round < 10; round++) await make(...workers);
    await Promise.all(workers.map((worker) => worker.stop()));
    const last = await start();
    await make(last);

    expect(new Set(keys).size).toBe(keys.length);
    const { position } = await (await last.start(rowsOf, [])).result;
    expect(position).toBeGreaterThanOrEqual(keys.length);
    expect(position).toBeLessThan(3 * keys.length);
  });
});
