import { describe, expect, it, onTestFinished } from 'vitest';
import { MemoryNetwork } from '../../src/index.js';
import { localMembers, startMembers } from '../../src/local/network.js';
import { systemClock } from '../../src/node/system.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { MIGRATIONS } from '../../src/storage/postgres/migrations.js';
import { hash } from '../ledger/fixtures.js';
import { Coin, coin, flow, open, refOf, transaction } from '../storage/suite/fixtures.js';
import { failureOf } from '../support.js';
import { eventually } from './nats-fixtures.js';
import { sharedPostgres, silent } from './postgres-fixtures.js';
import { passOn } from './postgres-proxy.js';
import { skipsPostgres } from './postgres-server.js';

describe.skipIf(skipsPostgres())('the leases of workers', () => {
  const postgres = sharedPostgres();

  async function worker(schema: string, url = postgres.url) {
    const opened = await open(() => postgresStorage({ url, schema, workers: { leaseMs: 3_600_000 } }));
    const store = opened.storage.workers!;
    return { ...opened, store, lease: await store.join() };
  }

  const expire = (schema: string, lease: number) =>
    postgres.column(`UPDATE ${schema}.leases SET duration = '0' WHERE id = ${lease}`);

  it('are taken in a schema that eight workers make at once', async () => {
    const schema = postgres.newSchema();
    const workers = await Promise.all(Array.from({ length: 8 }, () => worker(schema)));
    expect(await postgres.column(`SELECT schema_version FROM ${schema}.owner`)).toEqual([MIGRATIONS.length]);
    const held = await Promise.all(workers.map(({ store }) => store.hold([], 8)));
    expect(held.flatMap(({ shards }) => shards).sort((a, b) => a - b)).toEqual([...Array(64).keys()]);
    expect(new Set(held.map(({ afterId }) => afterId)).size).toBe(8);
  });

  it('keep out a process that would run the node alone, and the other way round', async () => {
    const [shared, own] = [postgres.newSchema(), postgres.newSchema()];
    const alone = (schema: string) => open(() => postgresStorage({ url: postgres.url, schema }));
    await Promise.all([worker(shared), alone(own)]);
    const failures = await Promise.all([alone(shared), worker(own)].map(failureOf));
    expect(failures.map(({ code }) => code)).toEqual(['STORAGE_IN_USE', 'STORAGE_IN_USE']);
  });

  it("are not lost when the server's clock steps ahead, and still expire after it steps back", async () => {
    const schema = postgres.newSchema();
    const [first, second] = [await worker(schema), await worker(schema)];
    await postgres.run(`UPDATE ${schema}.leases SET renewed_at = renewed_at - interval '1 year'`);
    expect(await first.store.renew({})).toMatchObject({ leases: [first.lease, second.lease] });

    await postgres.run(`UPDATE ${schema}.leases SET renewed_at = now() + interval '1 year', duration = '300 ms'`);
    await eventually(async () => expect(await first.store.renew({})).toMatchObject({ leases: [first.lease] }));
  });

  it("are renewed while the node's clock runs backwards", async () => {
    const schema = postgres.newSchema();
    let readings = 0;
    const clock = { ...systemClock, now: () => Date.now() - 86_400_000 * readings++ };
    const members = localMembers({ parties: ['Acme'] }, new Uint8Array(32));
    const network = await startMembers(members, { clock, logger: silent }, ({ key }) => ({
      storage: postgresStorage({
        url: postgres.url,
        schema: `${schema}_${key.slice(0, 4)}`,
        workers: { leaseMs: 500 },
      }),
      transport: new MemoryNetwork().transport(),
    }));
    onTestFinished(() => network.stop());
    const renewals = new Set();
    const sql = `SELECT renewed_at::text FROM ${schema}_${members[0].party.key.slice(0, 4)}.leases`;
    await eventually(async () => expect(renewals.add((await postgres.column(sql))[0]).size).toBeGreaterThan(8));
  });

  it('let a worker that was silent for too long write nothing', async () => {
    const schema = postgres.newSchema();
    const [frozen, other] = [await worker(schema), await worker(schema)];
    await frozen.store.hold([], 64);
    await frozen.record(transaction('issue', [coin(5), coin(5)]));
    await other.commit({ flows: [flow('kept')] });
    await other.storage.lockStates('kept', [refOf('issue', 1)]);
    await expire(schema, frozen.lease);
    expect(await other.store.renew({})).toMatchObject({ leases: [other.lease], free: 64 });

    const { storage } = frozen;
    const criteria = { type: Coin.name, status: 'unconsumed', tags: [] } as const;
    const amount = { minorUnits: 5, currency: 'GBP' };
    const writes = [
      () => frozen.commit({ flows: [flow('late')], transactions: [transaction('spend', [], [refOf('issue')])] }),
      () => storage.claim([{ txId: hash('spend'), inputs: [refOf('issue')], references: [], timing: 'within' }]),
      () => storage.lockStates('late', [refOf('issue')]),
      () => storage.unlockStates('kept'),
      () =>
        storage.selectCoins({
          flowId: 'late',
          selection: 0,
          criteria,
          amount,
          maxCoins: 100,
          countsLocked: true,
          yields: false,
        }),
      () => storage.pruneFlows(Infinity, 10),
      () => frozen.store.hold([], 64),
    ];
    // The first write finds its connection closed. Those that follow are refused on a new one.
    await failureOf(frozen.commit({}));
    for (const write of writes) expect((await failureOf(write())).message).toContain('has lost its lease');
    expect(await frozen.store.renew({}).catch(() => frozen.store.renew({}))).toBeUndefined();

    expect(await other.storage.loadFlows(['late'])).toEqual([]);
    expect((await other.vault.query(Coin)).states.map(({ lockedBy }) => lockedBy)).toEqual([undefined, 'kept']);
    expect(await postgres.column(`SELECT ref FROM ${schema}.notary_spent`)).toEqual([]);
  });

  it('let a worker that froze in the middle of a transaction neither hold the others up nor finish it', async () => {
    const [schema, proxy] = [postgres.newSchema(), await postgres.proxy()];
    const [frozen, other] = [await worker(schema, proxy.url), await worker(schema)];
    await frozen.store.hold([], 64);
    let thaw: () => void;
    proxy.onRoundTrip = ({ server, statements, commit }) => {
      proxy.onRoundTrip = passOn;
      server.write(statements);
      thaw = () => server.write(commit);
    };
    const failure = failureOf(frozen.commit({ flows: [flow('late')], transactions: [transaction('late', [coin(5)])] }));
    const writing = `SELECT pid FROM pg_locks WHERE relation = '${schema}.states'::regclass`;
    await eventually(async () => expect(await postgres.column(writing)).not.toEqual([]));

    await expire(schema, frozen.lease);
    await eventually(async () => expect(await other.store.renew({})).toMatchObject({ free: 64 }));
    expect((await other.store.hold([], 64)).shards).toHaveLength(64);
    await other.record(transaction('own', [coin(7)]));
    thaw!();
    expect(await failure).toMatchObject({ code: 'STORAGE_UNAVAILABLE' });
    expect(await other.storage.loadFlows(['late'])).toEqual([]);
    expect((await other.vault.query(Coin)).states.map(({ ref }) => ref)).toEqual([refOf('own')]);
  });
});
