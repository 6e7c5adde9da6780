import { describe, expect, it, onTestFinished } from 'vitest';
import cash, { Cash, issueCash, payCash } from '../../examples/cash/app.js';
import { MemoryNetwork } from '../../src/index.js';
import { localMembers, startMembers } from '../../src/local/network.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { coin, ended, flow, keyRow, open, owner, refOf, transaction } from '../storage/suite/fixtures.js';
import { failureOf } from '../support.js';
import { eventually } from './nats-fixtures.js';
import { sharedPostgres, silent } from './postgres-fixtures.js';
import { passOn, type RoundTrip } from './postgres-proxy.js';
import { skipsPostgres } from './postgres-server.js';

const CUTS = {
  beforeCommit({ client, server, statements }: RoundTrip) {
    server.write(statements);
    client.destroy();
  },
  asItCommits(trip: RoundTrip) {
    trip.client.destroy();
    passOn(trip);
  },
  afterCommit(trip: RoundTrip) {
    trip.server.prependOnceListener('data', () => trip.client.destroy());
    passOn(trip);
  },
};

describe.skipIf(skipsPostgres())('the connection to PostgreSQL', () => {
  const postgres = sharedPostgres();

  async function behindProxy() {
    const [proxy, schema] = [await postgres.proxy(), postgres.newSchema()];
    const next = (treat: (trip: RoundTrip) => void) =>
      void (proxy.onRoundTrip = (trip) => ((proxy.onRoundTrip = passOn), treat(trip)));
    return { proxy, schema, next, ...(await open(() => postgresStorage({ url: proxy.url, schema }))) };
  }

  it('takes one round trip for a batch, and as many statements for 200 turns as for one', async () => {
    const { proxy, storage, commit } = await behindProxy();
    const turns = (from: number, count: number) => {
      const ids = Array.from({ length: count }, (_, index) => from + index);
      return {
        flows: ids.flatMap((id) => [flow(`f${id}`), ended(`e${id}`)]),
        history: ids.map((id) => ({ flowId: `f${id}`, slot: 0, text: 'turn' })),
        blobs: ids.map((id) => ({ flowId: `f${id}`, key: 'tx', text: 'blob' })),
        keys: ids.map((id) => keyRow(`key${id}`, owner.key)),
        transactions: ids.map((id) => transaction(`t${id}`, [coin(id)], [refOf(`t${id - 1}`)])),
        outbox: ids.map((id) => ({ id, flowId: `f${id}`, peer: 'bolt', line: 'hello' })),
        acknowledged: ids.map((id) => id - 1),
      };
    };
    const statements: number[] = [];
    proxy.onRoundTrip = (trip) => (statements.push(trip.count), passOn(trip));
    await commit(turns(1, 1));
    await commit(turns(2, 200));
    expect(statements).toEqual([statements[0], statements[0]]);
    expect(statements[0]).toBeLessThan(15);
    expect(await storage.listFlows({}, { limit: 1_000 })).toHaveLength(402);
  });

  it('knows the outcome of a commit that lost its answer', async () => {
    const { next, storage, commit } = await behindProxy();
    next(CUTS.afterCommit);
    expect(await failureOf(commit({ flows: [flow('a')] }))).toMatchObject({ code: 'STORAGE_UNAVAILABLE' });
    expect(await storage.loadFlows(['a'])).toMatchObject([{ id: 'a' }]);
  });

  it('does not let a COMMIT that was delayed on its way take effect after it has read', async () => {
    const { next, storage, commit } = await behindProxy();
    let delayed: RoundTrip;
    next((trip) => CUTS.beforeCommit((delayed = trip)));
    expect(await failureOf(commit({ flows: [flow('a')] }))).toMatchObject({ code: 'STORAGE_UNAVAILABLE' });
    expect(await storage.loadFlows(['a'])).toEqual([]);
    delayed!.server.end(delayed!.commit);
    await eventually(() => expect(delayed.server.closed).toBe(true));
    expect(await storage.loadFlows(['a'])).toEqual([]);
  });

  it('reads nothing while the server is still in the COMMIT of a lost connection', async () => {
    const { schema, next, storage, commit } = await behindProxy();
    await postgres.column(`CREATE FUNCTION ${schema}.slow() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN PERFORM pg_sleep(600); RETURN NULL; END'`);
    await postgres.column(`CREATE CONSTRAINT TRIGGER slow AFTER INSERT ON ${schema}.flows
      DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION ${schema}.slow()`);
    const committing = () => postgres.column("SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'");
    let cut: RoundTrip;
    next((trip) => passOn((cut = trip)));
    const failure = failureOf(commit({ flows: [flow('a')] }));
    await eventually(async () => expect(await committing()).toHaveLength(1));
    cut!.client.destroy();
    expect(await failure).toMatchObject({ code: 'STORAGE_UNAVAILABLE' });
    expect(await storage.loadFlows(['a'])).toEqual([]);
    expect(await committing()).toEqual([]);
  });

  it.each([false, true])('loses and repeats no payment when commits are cut off (workers: %s)', async (workers) => {
    const [proxy, wires] = [await postgres.proxy(), new MemoryNetwork()];
    const members = localMembers({ parties: ['Acme', 'Bolt'] }, new Uint8Array(32));
    const schemas = new Map(members.map(({ party }) => [party.key, postgres.newSchema()]));
    const network = await startMembers(members, { apps: [cash], logger: silent }, ({ key }) => ({
      storage: postgresStorage({ url: proxy.url, schema: schemas.get(key), workers }),
      transport: wires.transport(),
    }));
    onTestFinished(() => network.stop());
    const [acme, bolt] = [network.node('Acme'), network.node('Bolt')];
    for (let coins = 0; coins < 6; coins++)
      await (
        await acme.start(issueCash, { to: 'Acme', amount: '100', currency: 'GBP' })
      ).result;

    // Every connection loses its fifth commit. A flow needs up to three to try a write again, so it gets through.
    const setUpTrips = workers ? 3 : 4;
    const cuts = Object.values(CUTS);
    const trips = new Map<object, number>();
    let made = 0;
    proxy.onRoundTrip = (trip) => {
      trips.set(trip.client, (trips.get(trip.client) ?? 0) + 1);
      const isDue = trip.purpose === 'writer' && trips.get(trip.client) === setUpTrips + 5;
      (isDue ? cuts[made++ % cuts.length]! : passOn)(trip);
    };
    const input = { to: 'Bolt', issuer: 'Acme', amount: '7', currency: 'GBP' };
    const pay = (clientId: string) =>
      acme.start(payCash, input, { clientId }).catch((thrown) => {
        if (thrown.code !== 'STORAGE_UNAVAILABLE') throw thrown;
        return pay(clientId);
      });
    await Promise.all(Array.from({ length: 12 }, async (_, number) => (await pay(`payment ${number}`)).result));
    proxy.onRoundTrip = passOn;

    expect(made).toBeGreaterThan(8);
    const balance = async ({ vault }) => (await vault.totals(Cash, { sum: 'amount.minorUnits' }))[0].sum;
    expect([await balance(acme), await balance(bolt)]).toEqual([60_000 - 12 * 700, 12 * 700]);
    expect((await acme.flows.list({ name: 'cash.pay' })).flows).toHaveLength(12);
    const notary = schemas.get(network.node('Notary').me.key);
    expect(await postgres.column(`SELECT count(*)::int FROM ${notary}.notary_verdicts`)).toEqual([12]);
    expect(await postgres.column(`SELECT ref FROM ${schemas.get(acme.me.key)}.locks`)).toEqual([]);
  });
});
