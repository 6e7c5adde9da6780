import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createNetworkMap, createNode, MemoryNetwork, sqliteStorage, type NodeOptions } from '../../src/index.js';
import { localMembers } from '../../src/local/network.js';
import { postgresStorage, type PostgresOptions } from '../../src/postgres/index.js';
import { hash } from '../ledger/fixtures.js';
import { issue, spend, spending, spendOne } from '../spending.js';
import { flow, open, refOf } from '../storage/suite/fixtures.js';
import { failureOf, scratchFolder } from '../support.js';
import { eventually } from './nats-fixtures.js';
import { sharedPostgres, silent } from './postgres-fixtures.js';
import { passOn } from './postgres-proxy.js';
import { findBinaries, skipsPostgres } from './postgres-server.js';

const members = localMembers({ parties: ['Acme'] }, new Uint8Array(32));
const network = createNetworkMap({ id: 'net', members: members.map(({ party, notary }) => ({ party, notary })) });
const [acme, notary] = members.map(({ identity }) => ({ identity, network, apps: [spending], logger: silent }));

describe.skipIf(skipsPostgres())('a node on PostgreSQL', () => {
  const postgres = sharedPostgres();
  const tool = (name: string, args: string[], input?: Buffer) =>
    execFileSync(join(findBinaries()!, name), [...args, '-d', postgres.url], { input });

  /** Dumps the schema, and gives a function that restores that dump. */
  function dump(schema: string) {
    const content = tool('pg_dump', ['-Fc', '-n', schema]);
    return () => void tool('pg_restore', ['--clean', '--if-exists', '--single-transaction'], content);
  }

  function setUp() {
    const [schema, folder, wires] = [postgres.newSchema(), scratchFolder(), new MemoryNetwork()];
    const markFile = join(folder, 'mark');
    const storage = (rest: Partial<PostgresOptions> = {}) =>
      postgresStorage({ url: postgres.url, schema, markFile, ...rest });
    const start = async (who: typeof acme, rest: Partial<NodeOptions> = {}) => {
      const node = await createNode({ ...who, storage: storage(), transport: wires.transport(), ...rest });
      onTestFinished(() => node.stop());
      return node;
    };
    return {
      schema,
      markFile,
      storage,
      start,
      startAcme: () => start(acme, { storage: sqliteStorage({ file: ':memory:' }) }),
    };
  }

  it.each([false, true])('is refused as a notary on an old dump or no schema (workers: %s)', async (workers) => {
    const { schema, storage, start, startAcme } = setUp();
    const startNotary = () => start(notary, { storage: storage({ workers }) });
    const [node, payer] = [await startNotary(), await startAcme()];
    await spendOne(payer);
    const restoreOld = dump(schema);
    const spent = await spendOne(payer);
    await node.stop();
    const restoreNew = dump(schema);

    await postgres.run(`DROP SCHEMA ${schema} CASCADE`);
    expect(await failureOf(startNotary())).toMatchObject({ code: 'STORAGE_BEHIND' });
    restoreOld();
    expect(await failureOf(startNotary())).toMatchObject({ code: 'STORAGE_BEHIND' });
    restoreNew();
    await startNotary();
    expect(await failureOf((await payer.start(spend, spent)).result)).toMatchObject({ code: 'NOTARY_CONFLICT' });
  });

  it.each([false, true])('stops when a dump is restored under it, and signs no more (workers: %s)', async (workers) => {
    const { schema, storage, start, startAcme } = setUp();
    const [node, payer] = [
      await start(notary, { storage: storage({ workers, markFile: undefined }) }),
      await startAcme(),
    ];
    const restore = dump(schema);
    const spent = await spendOne(payer);
    restore();
    await payer.start(spend, spent);
    expect(await node.stopped).toMatchObject({ code: 'STORAGE_BEHIND' });
    expect(await postgres.column(`SELECT tx_id FROM ${schema}.notary_verdicts`)).toEqual([]);
  });

  it('starts on an old dump if it is no notary, and remembers that', async () => {
    const { schema, start } = setUp();
    const node = await start(acme);
    const restore = dump(schema);
    await node.start(issue, null);
    await node.stop();
    restore();
    const { recovery, stop } = await start(acme);
    const { since } = await recovery.status();
    await stop();
    expect(await (await start(acme)).recovery.status()).toMatchObject({ since });
  });

  it('commits no signature whose verdict the database has lost', async () => {
    const { schema, storage } = setUp();
    const opened = await open(storage);
    const restore = dump(schema);
    await opened.storage.claim([{ txId: hash('spend'), inputs: [refOf('issue')], references: [], timing: 'within' }]);
    restore();
    expect((await failureOf(opened.commit({ flows: [flow('signed')] }))).message).toContain('has lost commits');
  });

  it("marks another worker's commit before it sends that one's messages", async () => {
    const { schema, markFile, storage } = setUp();
    const heir = () => storage({ workers: true, markFile: `${markFile}.heir` });
    const [first, second] = [await open(() => storage({ workers: true })), await open(heir)];
    const restore = dump(schema);
    await first.commit({ outbox: [{ id: 1, flowId: '00', peer: 'p', line: 'signature' }] });
    second.storage.workers!.view([0]);
    expect(await second.storage.loadOutbox('p', { afterId: 0, limit: 1, maxBytes: 99 })).toHaveLength(1);
    await Promise.all([first.storage.close(), second.storage.close()]);
    restore();
    expect(await failureOf(open(heir))).toMatchObject({ code: 'STORAGE_BEHIND' });
  });

  /** A node whose connections have been ended, and which can make none until `mend`. */
  async function cutOff() {
    const [{ schema, storage, start }, proxy] = [setUp(), await postgres.proxy()];
    const node = await start(acme, { storage: storage({ url: proxy.url }) });
    await (
      await node.start(issue, null)
    ).result;
    proxy.onRoundTrip = ({ client, server }) => (client.destroy(), server.destroy());
    await postgres.run(`SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
      WHERE split_part(application_name, ' ', 1) IN (SELECT process FROM ${schema}.leases)`);
    expect(await node.canCommit()).toBe(false);
    return { node, schema, storage, start, mend: () => void (proxy.onRoundTrip = passOn) };
  }

  it('goes on after a second start that failed while it was cut off, and takes its lock back unasked', async () => {
    const { node, schema, start, mend } = await cutOff();
    const lease = () => postgres.column(`SELECT process FROM ${schema}.leases`);
    const before = await lease();
    const transport = { ...new MemoryNetwork().transport(), open: () => Promise.reject(new Error('port in use')) };
    await expect(start(acme, { transport })).rejects.toThrow('port in use');
    expect(await lease()).not.toEqual(before);
    mend();
    await eventually(async () => expect(await lease()).toEqual(before));
    expect(await failureOf(start(acme))).toMatchObject({ code: 'STORAGE_IN_USE' });
    await eventually(async () => expect(await node.canCommit()).toBe(true));
    await (
      await node.start(issue, null)
    ).result;
  });

  it.each([false, true])('goes on after a process that started and did no work (a worker: %s)', async (workers) => {
    const { node, storage, start, mend } = await cutOff();
    // This is what `partiture start` does if the port of its API is taken.
    const twin = await start(acme, { storage: storage({ workers }), transport: new MemoryNetwork().transport() });
    await twin.stop();
    mend();
    await eventually(async () => expect(await node.canCommit()).toBe(true));
    await (
      await node.start(issue, null)
    ).result;
  });

  it.each([false, true])('stops once another process has committed (a worker that has left: %s)', async (workers) => {
    const { node, storage, start, mend } = await cutOff();
    const twin = await start(acme, { storage: storage({ workers }), transport: new MemoryNetwork().transport() });
    await (
      await twin.start(issue, null)
    ).result;
    if (workers) await twin.stop();
    mend();
    expect(await node.stopped).toMatchObject({ code: 'STORAGE_TAKEN_OVER' });
    expect(await node.canCommit()).toBe(false);
  });

  it('is not ready while an idle database blocks writes', async () => {
    const { schema, start } = setUp();
    const node = await start(acme);
    const lock = postgres.run(`BEGIN; LOCK ${schema}.facts IN SHARE MODE; SELECT pg_sleep(600)`).catch(() => undefined);
    await eventually(async () => expect(await node.canCommit()).toBe(false));
    await postgres.run("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'PgSleep'");
    await lock;
    await eventually(async () => expect(await node.canCommit()).toBe(true));
  });
});
