import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createNode, defineApp, defineFlow, defineResponder, MemoryNetwork } from '../../src/index.js';
import { singleFinalizedTx, sqliteStorage, txIdOf, typeCheckingResponder } from '../../src/index.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { z } from 'zod';
import { skipsFirstRelease } from '../formats/commit-build.js';
import { Letter, letterBuilder, letters } from '../machines/protocols/letters.js';
import { identities, network } from './consortium.js';
import { mixedNetwork } from './mixed-network.js';
import { sharedPostgres, silent } from './postgres-fixtures.js';
import { skipsPostgres } from './postgres-server.js';

const eventually = <T>(check: () => T) => vi.waitFor(check, { timeout: 45_000, interval: 50 });

describe.skipIf(skipsFirstRelease())('an observer on the first release', () => {
  const members = mixedNetwork(['Bolt'], 'TLS');

  it('is given what a killed flow owed it, which the operator sees meanwhile', async () => {
    const { Acme, Bolt, Notary } = members;
    await Promise.all([Acme.start(), Notary.start()]);
    const agree = (terms: object) =>
      Acme.client.start('frozen.agree', { parties: ['Acme'], notary: 'Notary', ...terms });
    const [{ ref: spend }] = Object(await (await agree({ label: 'first' })).result);
    const run = await agree({ label: 'second', spend, observers: ['Bolt'] });
    const { ref } = await eventually(() => Acme.client.vault.one('frozen.Pact', { linearId: 'second' }));
    await run.kill();
    await Acme.stop('SIGKILL');
    await Acme.start();

    const owedToBolt = async () =>
      (await Acme.command('peers')).peers.find(({ party }) => party.name.includes('Bolt')).owed;
    expect(await owedToBolt()).toBe(1);
    expect((await Acme.command('deliveries', '--peer', 'Bolt')).deliveries).toMatchObject([{ txId: txIdOf(ref) }]);
    expect((await Acme.command('deliveries', '--peer', 'Cove')).deliveries).toEqual([]);
    const metrics = await (await Acme.client.connection.request('GET', '/metrics')).text();
    expect(metrics).toMatch(/^partiture_peer_owed_transactions\{peer="O=Bolt[^}]*\} 1$/m);
    expect(await Acme.command('drain', '--timeout', '20')).toMatchObject({ state: 'drained', running: 0 });

    await Bolt.start();
    await eventually(async () => expect(await owedToBolt()).toBe(0));
    expect(await Bolt.client.vault.get('frozen.Pact', ref)).toMatchObject({ ours: false });
    expect((await Bolt.client.flows.list()).flows).toMatchObject([
      { name: 'frozen.agree.responder', status: 'completed' },
    ]);
  });
});

describe.skipIf(skipsPostgres())('a node on PostgreSQL, with workers', () => {
  const postgres = sharedPostgres();
  const write = defineFlow({
    name: 'test.write',
    input: z.any(),
    inputConverter: async ({ input, services }) => ({ builder: await letterBuilder(services, {}), observers: input }),
    outputConverter: singleFinalizedTx(),
    awaitDelivery: false,
  });
  const responders = [defineResponder({ flow: write, strategy: typeCheckingResponder(Letter) })];
  const apps = [defineApp({ contracts: [letters], flows: [write], responders })];

  it('counts what all workers owe, and one goes on with the sessions that another took over', async () => {
    const [schema, wire] = [postgres.newSchema(), new MemoryNetwork()];
    const start = async (identity, storage, transport) => {
      const node = await createNode({ identity, network, apps, storage, transport, logger: silent });
      onTestFinished(() => node.stop());
      return node;
    };
    const worker = (transport) =>
      start(identities.acme, postgresStorage({ url: postgres.url, schema, workers: { leaseMs: 10_000 } }), transport);
    const [first, second] = await Promise.all([worker(wire.transport()), worker(new MemoryNetwork().transport())]);
    for (let count = 0; count < 6; count++) await (await (count % 2 ? first : second).start(write, ['Bolt'])).result;
    expect((await first.backlog()).flows).toMatchObject([{ peer: identities.bolt.party.name, count: 6 }]);
    expect((await first.deliveries({ peer: 'Bolt' })).deliveries).toHaveLength(6);
    await second.stop();
    const bolt = await start(identities.bolt, sqliteStorage({ file: ':memory:' }), wire.transport());
    await eventually(async () => expect((await first.deliveries({})).deliveries).toEqual([]));
    expect(await bolt.vault.count(Letter)).toBe(6);
    expect((await bolt.flows.list({ name: 'test.write.responder' })).flows).toHaveLength(6);
  });
});
