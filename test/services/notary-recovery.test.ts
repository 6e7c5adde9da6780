import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createNetworkMap, createNode, MemoryNetwork, prepareRecovery } from '../../src/index.js';
import { localMembers } from '../../src/local/network.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { skipsFirstRelease } from '../formats/commit-build.js';
import { spend, spending, spendOne } from '../spending.js';
import { failureOf, scratchFolder } from '../support.js';
import { mixedNetwork, NAMES } from './mixed-network.js';
import { sharedPostgres, silent } from './postgres-fixtures.js';
import { skipsPostgres } from './postgres-server.js';

const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 60_000, interval: 50 });

describe.skipIf(skipsPostgres())('a notary on PostgreSQL whose schema is lost', () => {
  const postgres = sharedPostgres();
  const members = localMembers({ parties: ['Acme'] }, new Uint8Array(32));
  const network = createNetworkMap({ id: 'net', members: members.map(({ party, notary }) => ({ party, notary })) });

  it.each([false, true])('gets back every verdict, of several pages (workers: %s)', async (workers) => {
    const [folder, wires] = [scratchFolder(), new MemoryNetwork()];
    const [acme, notary] = members.map(({ identity, party }) => {
      const schema = postgres.newSchema();
      const storage = () => postgresStorage({ url: postgres.url, schema, markFile: join(folder, schema), workers });
      const start = async () => {
        const parts = { storage: storage(), transport: wires.transport(), logger: silent };
        const node = await createNode({ identity, network, apps: [spending], ...parts });
        onTestFinished(() => node.stop());
        return node;
      };
      return { party, schema, storage, start };
    });
    const rowsOf = (table) => postgres.run(`SELECT * FROM ${notary.schema}.${table} ORDER BY 1`);
    const [payer, first] = [await acme.start(), await notary.start()];
    const spent = await Promise.all(Array.from({ length: 400 }, () => spendOne(payer)));
    const spendAgain = async (ref) => failureOf((await payer.start(spend, ref)).result);
    const refusals = await Promise.all(spent.slice(0, 300).map(spendAgain));
    const before = await rowsOf('notary_spent');
    await first.stop();

    await postgres.run(`DROP SCHEMA ${notary.schema} CASCADE`);
    expect(await failureOf(notary.start())).toMatchObject({ code: 'STORAGE_BEHIND' });
    await prepareRecovery({ party: notary.party, networkId: network.id, storage: notary.storage(), logger: silent });
    const second = await notary.start();
    await eventually(async () => expect((await second.recovery.status()).state).toBe('recovered'));
    expect(await rowsOf('notary_spent')).toEqual(before);
    expect(await rowsOf('notary_verdicts')).toHaveLength(spent.length + refusals.length);
    expect(await spendAgain(spent[399])).toMatchObject({ code: 'NOTARY_CONFLICT' });
    await spendOne(payer);
  });
});

describe.skipIf(skipsFirstRelease())('a notary whose data folder is lost, with Bolt on the first release', () => {
  const members = mixedNetwork(['Bolt'], 'TLS');
  const agree = async (on, terms) => (await (await members[on].client.start('frozen.agree', terms)).result)[0];

  it('signs again only once its operator has named Bolt', async () => {
    const { Notary } = members;
    await Promise.all(NAMES.map((name) => members[name].start()));
    const { ref } = await agree('Acme', { label: 'pact' });
    await agree('Acme', { label: 'pact', spend: ref });
    await Notary.stop('SIGKILL');
    rmSync(join(Notary.dir, 'data'), { recursive: true });

    await Notary.command('recover');
    await Notary.start();
    const again = failureOf(agree('Acme', { label: 'pact', spend: ref }));
    const standing = async () => {
      const { recovery } = await Notary.command('recover', '--status');
      return [recovery.state, ...recovery.peers.map(({ report, rebuilt }) => rebuilt?.verdicts ?? report?.error?.code)];
    };
    await eventually(async () => expect(await standing()).toEqual(['recovering', 1, 'PEER_TOO_OLD', 0, 0]));
    await Notary.command('recover', '--without', 'Bolt');
    expect(await again).toMatchObject({ code: 'NOTARY_CONFLICT' });
  });
});
