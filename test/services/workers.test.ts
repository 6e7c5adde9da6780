import { describe, expect, it, onTestFinished } from 'vitest';
import { createNode, MemoryNetwork, type FlowRun, type Node } from '../../src/index.js';
import { shardOf } from '../../src/node/ports/workers.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { failureOf } from '../support.js';
import { identities, network } from './consortium.js';
import desk, { DAY_MS, listen, nap, Note, stuck, write } from './desk-app.js';
import { JumpingClock } from './jumping-clock.js';
import { eventually } from './nats-fixtures.js';
import { sharedPostgres, silent } from './postgres-fixtures.js';
import { skipsPostgres } from './postgres-server.js';

const many = <T>(count: number, make: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, index) => make(index)));

const say = (run: FlowRun, word: string) => run.send({ type: 'say', word });

async function waiting<Run extends FlowRun>(starting: Promise<Run>): Promise<Run> {
  const run = await starting;
  await eventually(async () =>
    expect((await run.info()).waits).toMatchObject([{ for: expect.stringMatching(/^(event|time)/) }]),
  );
  return run;
}

describe.skipIf(skipsPostgres())('two workers of one node', () => {
  const postgres = sharedPostgres();

  async function crew() {
    const [schema, clock] = [postgres.newSchema(), new JumpingClock()];
    const join = async () => {
      const storage = postgresStorage({ url: postgres.url, schema, workers: { leaseMs: 10_000 } });
      const parts = { storage, transport: new MemoryNetwork().transport(), clock, logger: silent };
      const node = await createNode({ identity: identities.acme, network, apps: [desk], ...parts });
      onTestFinished(() => node.stop());
      return node;
    };
    const shardsAre = (...counts: number[]) =>
      eventually(async () =>
        expect(await postgres.column(`SELECT count(lease)::int FROM ${schema}.shards GROUP BY lease`)).toEqual(counts),
      );
    const [a, b] = await Promise.all([join(), join()]);
    await shardsAre(32, 32);
    const leasesOf = async (ids: string[]) =>
      postgres.column(`SELECT DISTINCT lease FROM ${schema}.shards WHERE shard IN (${ids.map(shardOf).join()})`);
    /** A flow without a client id runs on the worker that starts it, once that has taken up its shards. */
    const probe = async (node: Node) => (await node.start(write, {})).id;
    await eventually(async () => expect(await leasesOf([await probe(a), await probe(b)])).toHaveLength(2));
    return { a, b, clock, join, shardsAre, leasesOf, schema };
  }

  it("stream the progress of each other's flows, and pass events on to them", async () => {
    const { a, b } = await crew();
    const heard: string[] = [];
    b.flows.watch(({ id, status }) => heard.push(`${id} ${status}`));
    const own = await waiting(a.start(listen, {}));
    const other = await b.flows.get(own.id);
    const steps = async ({ progress }: FlowRun) => {
      const seen: string[] = [];
      for await (const { path, status } of progress) seen.push(`${path.join('/')} ${status}`);
      return seen;
    };
    const following = steps(other);
    expect(await failureOf(other.send({ type: 'shout' }))).toMatchObject({ code: 'FLOW_NOT_WAITING' });
    await say(other, 'hello');
    expect([await other.result, await own.result]).toEqual(['hello', 'hello']);
    expect(await following).toEqual(expect.arrayContaining(['word current', 'word done', 'answer done']));
    await eventually(() => expect(heard.filter((each) => each === `${own.id} completed`)).toHaveLength(1));
  });

  it("retry, kill and count each other's flows", async () => {
    const { a, b } = await crew();
    const run = await b.flows.get((await a.start(stuck, {})).id);
    const isHeld = () => eventually(async () => expect((await run.info()).status).toBe('held'));
    await isHeld();
    for (const node of [a, b]) expect((await node.backlog()).flows).toMatchObject([{ status: 'held', count: 1 }]);
    expect(await run.retry()).toBe(true);
    await isHeld();
    expect([await run.kill(), await run.kill()]).toEqual([true, false]);
    expect(await failureOf(run.result)).toMatchObject({ code: 'FLOW_KILLED' });
  });

  it('track what the other records', async () => {
    const { a, b } = await crew();
    const updates = b.vault.track(Note);
    expect((await updates.next()).value).toMatchObject({ synced: true });
    const { ref } = await (await a.start(write, {})).result;
    const added: string[] = [];
    for await (const update of updates)
      if (added.push(...update.added.map((state) => state.ref)) && added.includes(ref)) break;
    expect(added.at(-1)).toBe(ref);
  });

  it('start one flow for a client id that both are given at once', async () => {
    const { a, b, leasesOf } = await crew();
    const start = async (node: Node, order: number) => (await node.start(listen, {}, { clientId: `o${order}` })).id;
    const ids = await many(20, (order) => Promise.all([a, b, b, a].map((node) => start(node, order))));
    expect(ids.map((each) => new Set(each).size)).toEqual(Array(20).fill(1));
    expect((await b.flows.list({ name: listen.name })).flows).toHaveLength(20);
    expect(await leasesOf(ids.flat())).toHaveLength(2);
    expect(await failureOf(b.start(nap, {}, { clientId: 'o1' }))).toMatchObject({ code: 'CLIENT_ID_TAKEN' });
  });

  it("honour each other's soft locks, also after the flow has moved", async () => {
    const { a, b, shardsAre } = await crew();
    const { ref } = await (await a.start(write, {})).result;
    const { id } = await waiting(a.start(listen, { ref }));
    const refusal = async () => (await failureOf((await b.start(listen, { ref })).result)).code;
    expect(await refusal()).toBe('STATE_LOCKED');
    await a.stop();
    await shardsAre(64);
    expect(await refusal()).toBe('STATE_LOCKED');
    const moved = await b.flows.get(id);
    await say(moved, 'done');
    await moved.result;
    const next = await waiting(b.start(listen, { ref }));
    expect(await b.vault.get(Note, ref)).toMatchObject({ lockedBy: next.id });
  });

  it('fire the timers of a worker that has gone, and of flows that have passed to a new one', async () => {
    const { a, b, clock, join, shardsAre, leasesOf } = await crew();
    const ids = (await many(64, (index) => waiting((index % 2 ? a : b).start(nap, {})))).map(({ id }) => id);
    await a.stop();
    await shardsAre(64);
    const c = await join();
    await shardsAre(32, 32);
    expect(await leasesOf(ids)).toHaveLength(2);
    expect((await c.flows.list({ name: nap.name, status: 'running' })).flows).toHaveLength(64);
    clock.jump(DAY_MS);
    expect(await many(64, async (index) => (await c.flows.get(ids[index]!)).result)).toEqual(Array(64).fill('awake'));
  });

  it('start the flow of each scheduled state once, whichever recorded it, while a third joins', async () => {
    const { a, b, clock, join, leasesOf, schema } = await crew();
    const dueMs = clock.now() + DAY_MS;
    const notes = await many(40, async () => (await a.start(write, { dueMs })).result);
    const joining = join();
    clock.jump(DAY_MS);
    await joining;
    await eventually(async () => expect(await postgres.column(`SELECT ref FROM ${schema}.schedules`)).toEqual([]));
    await b.drain();
    const { flows } = await b.flows.list({ name: 'desk.remind' });
    expect(flows.map(({ output }) => output).sort()).toEqual(notes.map(({ ref }) => ref).sort());
    expect((await leasesOf(flows.map(({ id }) => id))).length).toBeGreaterThan(1);
  });

  it('drain and resume together', async () => {
    const { a, b } = await crew();
    const run = await waiting(b.start(listen, {}));
    const draining = a.drain();
    await eventually(() => expect(b.isDraining).toBe(true));
    expect(await failureOf(b.start(nap, {}))).toMatchObject({ code: 'NODE_DRAINING' });
    expect(await a.backlog()).toMatchObject({ flows: [{ status: 'running', count: 1 }], isDrained: false });
    await say(run, 'last');
    await draining;
    await eventually(async () => expect(await b.backlog()).toMatchObject({ flows: [], isDrained: true }));
    b.resume();
    await eventually(() => expect(a.isDraining).toBe(false));
    await a.start(nap, {});
  });
});
