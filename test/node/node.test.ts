import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { z } from 'zod';
import {
  createIdentity,
  createLocalNetwork,
  createNode,
  defineApp,
  MemoryNetwork,
  sleep,
  sqliteStorage,
} from '../../src/index.js';
import { Deal, dealNetwork } from '../deals.js';
import { scratchFolder, testNetwork } from '../support.js';
import { echo, stepsFlow, talk } from '../talk.js';

const DAY_MS = 86_400_000;
const pair = (text) => [{ parties: ['Acme', 'Bolt'], text }];
const asking = (steps) => steps.sendAndReceive('reply', z.json(), ({ bolt }) => ({ session: bolt, payload: 1 }));

test('one client id gives one flow: at once, after its end and after a restart', async () => {
  const { network, flow, app, texts } = await dealNetwork();
  const start = (text) => network.node('Acme').start(flow, pair(text), { clientId: 'order 1' });
  const runs = await Promise.all([start('first'), start('second')]);
  const [tx] = await runs[1].result;
  runs.push(await start('third'));
  const other = stepsFlow((steps) => steps);
  await network.restart('Acme', { apps: [app, defineApp({ flows: [other] })] });
  runs.push(await start('fourth'));
  expect(new Set(runs.map(({ id }) => id)).size).toBe(1);
  expect((await runs[3].result)[0].id).toBe(tx.id);
  expect(await texts('Bolt')).toEqual(['first']);
  await expect(network.node('Acme').start(other, null, { clientId: 'order 1' })).rejects.toMatchObject({
    code: 'CLIENT_ID_TAKEN',
  });
  await expect(network.node('Acme').start(other, null, { clientId: '' })).rejects.toThrow('1 to 256');
});

test('a start that is refused does not use up its client id, and one that failed gives its error again', async () => {
  const { network, flow } = await dealNetwork();
  const start = async (input) => (await network.node('Acme').start(flow, input, { clientId: 'a' })).result;
  await expect(start(3)).rejects.toMatchObject({ code: 'INPUT_INVALID' });
  for (const text of ['not Bolt', 'fine'])
    await expect(start(pair(text))).rejects.toMatchObject({ code: 'REQUIREMENT_FAILED' });
});

test('flows that are started together share their commits', async () => {
  const { network, flow } = await dealNetwork();
  let commits = 0;
  network.onCommit('Acme', () => void commits++);
  await Promise.all(Array.from({ length: 50 }, () => network.run('Acme', flow, pair('deal'))));
  expect(commits).toBeLessThan(8);
});

test('starts that come faster than flows finish wait their turn, in order', async () => {
  const flow = stepsFlow((steps) => steps.invoke('pause', sleep, () => ({ ms: 0 })));
  const network = await testNetwork({ parties: ['Acme'], apps: [defineApp({ flows: [flow] })] });
  const acme = network.node('Acme');
  const begun = new Set();
  let most = 0;
  network.onCommit('Acme', (batch) => {
    most = Math.max(most, batch.flows.filter(({ revision }) => revision === 1).length);
    for (const { id } of batch.flows) begun.add(id);
  });
  const runs = await Promise.all(Array.from({ length: 1_000 }, () => acme.start(flow, null)));
  expect(most).toBe(128);
  expect([...begun]).toEqual(runs.map(({ id }) => id));
});

test('a checkpoint is JSON with the name and version, and holds its transaction once', async () => {
  const { network, flow } = await dealNetwork();
  const checkpoints = [];
  network.onCommit(
    'Acme',
    ({ flows }) => void checkpoints.push(...flows.flatMap(({ checkpoint }) => checkpoint ?? [])),
  );
  await network.run('Acme', flow, pair('deal'));
  expect(checkpoints).toHaveLength(2);
  for (const text of checkpoints) {
    expect(JSON.parse(text)).toMatchObject({ format: 1, value: { flow: 'test.deal', version: 1 } });
    expect(text.match(/"salt"/g)).toHaveLength(1);
  }
});

test('a flow that waits leaves memory, and its next event brings it back', async () => {
  const roots = [];
  const inspect = ({ type, actorRef }) =>
    type === '@xstate.actor' && actorRef.id === 'test.talk' && roots.push(actorRef);
  const { network, start } = await talk(asking, (steps) => echo(steps.invoke('nap', sleep, () => ({ ms: 60_000 }))), {
    inspect,
  });
  const run = await start();
  await network.advance(10_000);
  expect(roots.map((root) => root.getSnapshot().status)).toEqual(['stopped']);
  expect(await network.until(run.result)).toBe(1);
  expect(roots).toHaveLength(2);
});

test('of many flows that wait for no peer, few stay in memory, and all go on', async () => {
  const roots = [];
  const flow = stepsFlow((steps) => steps.invoke('nap', sleep, () => ({ ms: 1_000 })).output(() => 'awake'));
  const inspect = ({ type, actorRef }) => type === '@xstate.actor' && actorRef.id === flow.name && roots.push(actorRef);
  const network = await testNetwork({ parties: ['Acme'], apps: [defineApp({ flows: [flow] })], inspect });
  const runs = await Promise.all(Array.from({ length: 300 }, () => network.node('Acme').start(flow, null)));
  expect(roots.filter((root) => root.getSnapshot().status === 'active')).toHaveLength(128);
  expect(await network.until(Promise.all(runs.map(({ result }) => result)))).toEqual(runs.map(() => 'awake'));
});

test('ended flows are forgotten after their retention, and an old opening starts nothing then', async () => {
  const { network, flow } = await talk(asking, echo, { retentionMs: DAY_MS });
  const start = () => network.node('Acme').start(flow, null, { clientId: 'a' });
  const first = await start();
  const flowsOf = async (name) => (await network.node(name).flows.list()).flows;
  await network.advance(DAY_MS - 1_000);
  const [opening] = network.messages;
  await network.inject(opening);
  expect([(await flowsOf('Bolt')).length, (await start()).id]).toEqual([1, first.id]);
  await network.advance(DAY_MS / 10);
  await network.restart('Bolt', { retentionMs: 30 * DAY_MS });
  await network.inject(opening);
  expect([await flowsOf('Acme'), await flowsOf('Bolt')]).toEqual([[], []]);
  await expect(network.node('Acme').flows.get(first.id)).rejects.toMatchObject({ code: 'FLOW_NOT_FOUND' });
  expect((await start()).id).not.toBe(first.id);
});

test('a session that arrives after the retention fails its opener, who is not left waiting', async () => {
  const { network, start } = await talk(asking, echo, { retentionMs: 60_000 });
  network.partition('Bolt');
  const run = await start();
  await network.advance(120_000);
  network.heal();
  await expect(network.until(run.result)).rejects.toMatchObject({ code: 'SESSION_EXPIRED' });
});

test('flows are listed newest first, by name, status, party and time, page by page', async () => {
  const { network, flow } = await dealNetwork();
  const seen = [];
  network.node('Acme').flows.watch(({ status }) => seen.push(status));
  for (const [peer, text] of [
    ['Bolt', 'a'],
    ['Cove', 'b'],
    ['Bolt', 'not Bolt'],
  ]) {
    await network.run('Acme', flow, [{ parties: ['Acme', peer], text }]).catch(() => undefined);
    await network.advance(1_000);
  }
  const { flows } = network.node('Acme');
  const seconds = async (query) =>
    (await flows.list(query)).flows.map(({ startedAt }) => Number(startedAt.slice(17, 19)));
  expect(await seconds({ name: 'test.deal' })).toEqual([2, 1, 0]);
  expect(await seconds({ status: 'failed' })).toEqual([2]);
  expect(await seconds({ party: 'bolt' })).toEqual([2, 0]);
  expect(await seconds({ from: '2030-01-01T00:00:01Z', until: '2030-01-01T00:00:02Z' })).toEqual([1]);
  expect(await seconds({ cursor: (await flows.list({ limit: 2 })).next })).toEqual([0]);
  for (const query of [{ status: 'odd' }, { limit: 0 }, { cursor: 'x' }])
    await expect(flows.list(query)).rejects.toMatchObject({ code: 'QUERY_INVALID' });
  expect(seen.filter((status) => status !== 'running')).toEqual(['completed', 'completed', 'failed']);
});

test('stopping a node ends the waits of its callers', async () => {
  const { network, flow, start } = await talk(asking, echo);
  network.pause();
  const run = await start();
  const waiting = run.result.catch((error) => error.code);
  await network.node('Acme').stop();
  expect(await waiting).toBe('NODE_STOPPED');
  await expect(network.node('Acme').start(flow, null)).rejects.toMatchObject({ code: 'NODE_STOPPED' });
});

test('a node refuses options that cannot work', async () => {
  const network = await testNetwork({});
  const options = {
    identity: network.identity('Acme'),
    network: network.map,
    storage: sqliteStorage({ file: ':memory:' }),
    transport: new MemoryNetwork().transport(),
  };
  await expect(createNode({ ...options, storage: undefined })).rejects.toThrow('needs the option storage');
  await expect(
    createNode({ ...options, identity: createIdentity(network.party('Acme').name, new Uint8Array(32)) }),
  ).rejects.toThrow('does not list');
  await expect(createNode({ ...options, retentionMs: 0 })).rejects.toThrow('retentionMs');
  await expect(createNode({ ...options, apps: [{}] })).rejects.toThrow('defineApp');
});

test('a local network keeps its keys and records in its folder, which one process at a time can open', async () => {
  const { app, flow } = await dealNetwork();
  const options = { parties: ['Acme', 'O=Bolt, L=Oslo, C=NO'], apps: [app], dir: scratchFolder() };
  const first = await createLocalNetwork(options);
  await (
    await first.node('Acme').start(flow, pair('kept'))
  ).result;
  await expect(createLocalNetwork(options)).rejects.toMatchObject({ code: 'STORAGE_IN_USE' });
  await first.stop();
  const second = await createLocalNetwork(options);
  expect((await second.node('Bolt').vault.one(Deal)).data.text).toBe('kept');
  await second.stop();
  const file = path.join(options.dir, 'local-network.json');
  writeFileSync(file, readFileSync(file, 'utf8').slice(1));
  await expect(createLocalNetwork(options)).rejects.toMatchObject({ code: 'KEY_INVALID' });
});
