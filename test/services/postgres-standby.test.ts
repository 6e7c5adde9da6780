import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createNetworkMap, createNode, MemoryNetwork, sqliteStorage } from '../../src/index.js';
import { localMembers } from '../../src/local/network.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { spend, spending, spendOne } from '../spending.js';
import { failureOf, scratchFolder } from '../support.js';
import { silent } from './postgres-fixtures.js';
import { skipsPostgres, startPostgres } from './postgres-server.js';

const members = localMembers({ parties: ['Acme'] }, new Uint8Array(32));
const network = createNetworkMap({ id: 'net', members: members.map(({ party, notary }) => ({ party, notary })) });
const [acme, notary] = members.map(({ identity }) => ({ identity, network, apps: [spending], logger: silent }));

const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 30_000, interval: 20 });

/** An address on loopback that leads to one server's port, and can be moved to another's or to none. */
async function floatingAddress(port: number | undefined) {
  const sockets = new Set<Socket>();
  const listener = createServer({ noDelay: true }, (client) => {
    if (port === undefined) return void client.destroy();
    const server = connect({ host: '127.0.0.1', port, noDelay: true });
    for (const socket of [client, server]) sockets.add(socket.on('error', () => undefined));
    client.pipe(server).pipe(client);
    server.on('close', () => client.end());
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  function moveTo(next: number | undefined) {
    port = next;
    for (const socket of sockets) socket.destroy();
  }
  onTestFinished(() => void (moveTo(undefined), listener.close()));
  return { url: `postgres://postgres@127.0.0.1:${(listener.address() as AddressInfo).port}/postgres`, moveTo };
}

/** A notary on a primary with a standby, and a party that spends states from eight callers until it is told to stop. */
async function underTraffic({ isSynchronous, workers }) {
  // The node must wait for the standby although the server's own setting would not.
  const synchronous = { synchronous_standby_names: 'standby1', synchronous_commit: 'local' };
  const primary = await startPostgres(isSynchronous ? synchronous : {});
  onTestFinished(() => primary.stop());
  const [replication, address] = [await floatingAddress(primary.port), await floatingAddress(primary.port)];
  const standby = await startPostgres({}, `${replication.url}?application_name=standby1`);
  onTestFinished(() => standby.stop());
  await eventually(async () =>
    expect(await primary.query('SELECT state, sync_state FROM pg_stat_replication')).toEqual([
      { state: 'streaming', sync_state: isSynchronous ? 'sync' : 'async' },
    ]),
  );

  const [wires, markFile] = [new MemoryNetwork(), join(scratchFolder(), 'mark')];
  async function start(who, storage) {
    const node = await createNode({ ...who, storage, transport: wires.transport() });
    onTestFinished(() => node.stop());
    return node;
  }
  const startNotary = () => start(notary, postgresStorage({ url: address.url, markFile, workers }));
  const [node, payer] = [await startNotary(), await start(acme, sqliteStorage({ file: ':memory:' }))];

  const spent: string[] = [];
  let isBusy = true;
  const callers = Promise.all(
    Array.from({ length: 8 }, async () => {
      while (isBusy) spent.push(await spendOne(payer));
    }),
  );
  callers.catch(() => undefined);
  return {
    primary,
    standby,
    node,
    payer,
    spent,
    startNotary,
    cutReplication: () => replication.moveTo(undefined),
    async moreSpends(count: number) {
      const due = spent.length + count;
      await eventually(() => expect(spent.length).toBeGreaterThanOrEqual(due));
    },
    async promote() {
      await primary.crash();
      expect(await standby.query('SELECT pg_promote()')).toEqual([{ pg_promote: true }]);
    },
    moveAddress: () => address.moveTo(standby.port),
    endTraffic: () => ((isBusy = false), callers),
  };
}

const spentOn = async (server) => (await server.query('SELECT ref FROM partiture.notary_spent')).map(({ ref }) => ref);

describe.skipIf(skipsPostgres())('a notary whose PostgreSQL primary dies', () => {
  it.each([false, true])('forgets no verdict on a synchronous standby (workers: %s)', async (workers) => {
    const scene = await underTraffic({ isSynchronous: true, workers });
    const { primary, standby, payer, spent } = scene;
    await scene.moreSpends(50);
    // The worst moment to die: the primary has commits that the standby will never get.
    scene.cutReplication();
    await eventually(async () =>
      expect(await primary.query("SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep'")).not.toEqual([]),
    );
    await scene.promote();
    expect(await spentOn(standby)).toEqual(expect.arrayContaining([...spent]));

    scene.moveAddress();
    await scene.moreSpends(50);
    await scene.endTraffic();
    expect((await spentOn(standby)).sort()).toEqual(spent.toSorted());

    await scene.node.stop();
    await scene.startNotary();
    const again = await Promise.all(spent.map(async (ref) => failureOf((await payer.start(spend, ref)).result)));
    expect(new Set(again.map(({ code }) => code))).toEqual(new Set(['NOTARY_CONFLICT']));
  });

  it('stops on a standby that was not synchronous and lagged, and does not start on it', async () => {
    const scene = await underTraffic({ isSynchronous: false, workers: false });
    await scene.moreSpends(50);
    scene.cutReplication();
    await scene.moreSpends(50);
    await scene.promote();
    expect((await spentOn(scene.standby)).length).toBeLessThan(scene.spent.length);

    scene.moveAddress();
    expect(await scene.node.stopped).toMatchObject({ code: 'STORAGE_BEHIND' });
    expect(await failureOf(scene.startNotary())).toMatchObject({
      code: 'STORAGE_BEHIND',
      message: expect.stringContaining('partiture recover --dir DIR'),
    });
  });
});
