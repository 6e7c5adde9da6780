import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createNetworkMap, createNode, type Node } from '../../src/index.js';
import { natsTransport } from '../../src/nats/index.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { Bill3, releases } from '../bills.js';
import { clientOf, json, partiture, Processes, root } from '../cli/processes.js';
import { scratchFolder } from '../support.js';
import { identities, network as firstLevel, type PartyName } from './consortium.js';
import { broker } from './nats-fixtures.js';
import { skipWithoutNats } from './nats-server.js';
import { sharedPostgres, silent } from './postgres-fixtures.js';
import { skipsPostgres } from './postgres-server.js';

const eventually = <Value>(check: () => Value) => vi.waitFor(check, { timeout: 60_000, interval: 100 });
const NAMES = ['Acme', 'Bolt', 'Cove', 'Dune'];

it('four parties go through three releases one at a time, under traffic, and a newcomer verifies all history', async () => {
  const processes = new Processes();
  onTestFinished(() => processes.endAll());
  vi.stubEnv('BILLS_RELEASE', '1');
  onTestFinished(() => void vi.unstubAllEnvs());
  const all = await processes.bootstrap(scratchFolder(), join(root, 'test/services/bills-app.ts'), [...NAMES, 'Elms']);
  const nodeOf = (name: string) => all.find((node) => node.name.includes(name))!;
  const running = new Map<string, Awaited<ReturnType<Processes['start']>>>();
  const install = async (name: string, release: number) => {
    await running.get(name)?.stop();
    running.set(name, await processes.start(nodeOf(name).dir, { BILLS_RELEASE: String(release) }));
  };
  await Promise.all([...NAMES, 'Notary'].map((name) => install(name, 1)));
  const clients = Object.fromEntries([...NAMES, 'Elms'].map((name) => [name, clientOf(nodeOf(name))]));

  let [made, lowestRelease, isBusy] = [0, 1, true];
  // As a careful caller does, it asks again under one client id while the node is away.
  const start = (name: string, flow: string, input: object, clientId = `call-${++made}`) =>
    eventually(() => clients[name].start(flow, input, { clientId }));
  const issue = async (seller: number) => {
    const [buyer, watcher] = [1, 2].map((step) => NAMES[(seller + step) % 4]);
    return (await start(NAMES[seller], 'bills.issue', { buyer, pounds: 7, watchers: [watcher] })).result;
  };
  const sellerOf = ({ data }) => /O=(\w+)/.exec(data.seller.name)![1];
  const sell = (bill, to: string, waits = false) => start(sellerOf(bill), 'bills.sell', { ref: bill.ref, to, waits });
  const trade = async (lane: number) => {
    const open = [];
    let bill = await issue(lane);
    for (let turn = lane + 1; isBusy; turn++) {
      // A bill that has moved up cannot go to a party that has not.
      if ((bill.contractVersion ?? 1) <= lowestRelease) bill = await (await sell(bill, NAMES[turn % 4])).result;
      else bill = (open.push(bill), await issue(turn % 4));
    }
    return [...open, bill];
  };
  const traffic = Promise.all([0, 1].map(trade));
  const waiting = [];
  for (const release of [2, 3]) {
    for (const seller of NAMES.keys()) waiting.push(await sell(await issue(seller), NAMES[(seller + 3) % 4], true));
    await install('Notary', release);
    for (const name of NAMES) {
      await install(name, release);
      const before = made;
      await Promise.race([traffic, eventually(() => expect(made).toBeGreaterThan(before + 3))]);
      if (name !== 'Bolt') continue;
      const { stdout } = await partiture('peers', '--dir', nodeOf('Acme').dir);
      expect(stdout).toMatch(new RegExp(`Bolt.* same.*\\n.*Cove.* behind: bills ${release - 1} \\(here ${release}\\)`));
    }
    lowestRelease = release;
  }
  isBusy = false;
  const bills = (await traffic).flat();
  for (const run of waiting) {
    await run.send({ type: 'go' });
    bills.push(await run.result);
  }

  await install('Elms', 3);
  for (const bill of bills) await (await sell(bill, 'Elms')).result;
  expect(await clients.Elms.vault.totals(Bill3, { sum: 'pence' })).toMatchObject([
    { count: bills.length, sum: 700 * bills.length },
  ]);
  const history = (await clients.Elms.vault.query(Bill3, { status: 'all', limit: 1 })).states;
  expect(history[0].data.order).toBeNull();
  for (const name of [...NAMES, 'Elms']) {
    await eventually(async () =>
      expect((await clients[name].flows.list({ status: ['running', 'held', 'failed'] })).flows).toEqual([]),
    );
    expect(await json('check-data', '--dir', nodeOf(name).dir)).toMatchObject({ mended: 0, unmended: 0 });
  }
  const { checked } = await json('check-data', '--dir', nodeOf('Elms').dir);
  expect(checked.transactions).toBe(made);
}, 300_000);

describe.skipIf(skipsPostgres() || skipWithoutNats)('two workers on PostgreSQL, over NATS', () => {
  const postgres = sharedPostgres();
  const network = createNetworkMap({ id: firstLevel.id, members: firstLevel.members, level: 2 });

  it('are upgraded one after the other, and each reads the states in its own shape meanwhile', async () => {
    const nats = await broker();
    const start = async (party: PartyName, release: number) => {
      const storage = postgresStorage({ url: postgres.url, schema: party, workers: true });
      const parts = { storage, transport: natsTransport({ servers: nats.addresses }), logger: silent };
      const node = await createNode({
        identity: identities[party],
        network,
        apps: releases[release - 1].apps,
        ...parts,
      });
      onTestFinished(() => node.stop());
      return node;
    };
    const issue = async (node: Node, pounds: number) =>
      (await node.start('bills.issue', { buyer: 'Bolt', pounds })).result;
    const dataOn = async ({ vault }: Node, where = {}) =>
      (await vault.query('bills.Bill', { where })).states.map(({ data }) => data);
    const [first, second] = await Promise.all([
      start('acme', 2),
      start('acme', 2),
      start('bolt', 2),
      start('notary', 2),
    ]);
    await issue(first, 1);

    await first.stop();
    const upgraded = await start('acme', 3);
    for (const node of [second, upgraded, second, upgraded]) await issue(node, 2);
    expect(await dataOn(second)).toMatchObject([1, 2, 2, 2, 2].map((pounds) => ({ pounds })));
    expect(await dataOn(upgraded)).toMatchObject([100, 200, 200, 200, 200].map((pence) => ({ pence })));

    await second.stop();
    await eventually(async () => expect(await dataOn(upgraded, { pence: 200 })).toHaveLength(4));
    expect(await upgraded.checkData(true)).toMatchObject({ mended: 0, unmended: 0 });
  });
});
