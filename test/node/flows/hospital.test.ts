import { expect, test } from 'vitest';
import { z } from 'zod';
import { defineApp, HoldError, PartitureError, sleep, sqliteStorage } from '../../../src/index.js';
import { Deal, dealNetwork } from '../../deals.js';
import { testNetwork } from '../../support.js';
import { echo, stepsFlow, talk } from '../../talk.js';

const trio = ['Acme', 'Bolt', 'Cove'];
const heldOn = async (network, name) => (await network.node(name).flows.list({ status: 'held' })).flows;

/** Starts a notarised deal among three, and delivers its messages up to and including the first that matches. */
async function dealUpTo(line, entry = {}, options = {}) {
  const { network, flow, texts } = await dealNetwork(options);
  const [first] = await network.run('Acme', flow, [{ parties: trio, text: 'old' }]);
  network.pause();
  const run = await network
    .node('Acme')
    .start(flow, [{ parties: trio, text: 'new', spend: `${first.id}:0`, ...entry }]);
  for (let said = ''; !said.startsWith(line);) said = await network.step();
  const vaults = (names = trio) => Promise.all(names.map(texts));
  return { network, flow, run, first, vaults };
}

const EXCHANGE = [
  ['Acme -> Bolt: open', 'old'],
  ['Bolt -> Acme: accept', 'old'],
  ['Cove -> Acme: accept', 'new'],
  ['Acme -> Bolt: prepare', 'new'],
  ['Cove -> Acme: stored', 'new'],
  ['Acme -> Notary', 'new'],
  ['Notary -> Acme', 'new'],
  ['Acme -> Bolt: final', 'new'],
];

test.each(EXCHANGE)('killing the initiator after "%s" leaves all vaults with the %s deal', async (line, text) => {
  const { network, run, vaults } = await dealUpTo(line);
  expect(await run.kill()).toBe(true);
  expect(await run.kill()).toBe(false);
  await network.resume();
  await network.advance(60_000);
  await expect(run.result).rejects.toMatchObject({ code: 'FLOW_KILLED' });
  expect((await run.info()).error.ledgerChanged).toBe(text === 'new' || undefined);
  expect(await vaults()).toEqual([[text], [text], [text]]);
  expect(await network.unfinished()).toEqual([]);
});

test.each(
  EXCHANGE.slice(0, -1).flatMap(([line]) => [
    [line, undefined],
    [line, ['Acme', 'Cove']],
  ]),
)('killing a responder after "%s" leaves all vaults in agreement (signers: %s)', async (line, signers) => {
  const { network, vaults } = await dealUpTo(line, { signers });
  const [responder] = (await network.node('Bolt').flows.list({ status: 'running' })).flows;
  await (await network.node('Bolt').flows.get(responder.id)).kill();
  await network.resume();
  await network.advance(60_000);
  expect(new Set((await vaults()).flat()).size).toBe(1);
  expect(await network.unfinished()).toEqual([]);
});

test.each([undefined, ['Acme', 'Bolt']])(
  'if the initiator never returns, one prepared participant settles it for all (signers: %s)',
  async (signers) => {
    const { network, vaults } = await dealUpTo('Acme -> Bolt: prepare', { signers });
    await network.crash('Acme');
    while (await network.step(({ from }) => !from.name.includes('Acme')));
    const lose = network.intercept((message) => (message.from.name.includes('Acme') ? [] : message));
    for (let round = 0; round < 10; round++) {
      await network.advance(20_000);
      while (await network.step(({ from }) => !from.name.includes('Acme')));
    }
    expect(await vaults(['Bolt', 'Cove'])).toEqual([['new'], ['new']]);
    expect(await network.unfinished()).toEqual([]);
    lose();
    await network.restart('Acme');
    await network.resume();
    await network.advance(60_000);
    expect(await vaults()).toEqual([['new'], ['new'], ['new']]);
    expect(await network.unfinished()).toEqual([]);
  },
);

test('participants left with a double spend learn of the refusal from the notary itself', async () => {
  const { network, flow, first, vaults } = await dealUpTo('Acme -> Cove: prepare');
  await network.crash('Acme');
  const rival = await network
    .node('Bolt')
    .start(flow, [{ parties: ['Bolt'], signers: ['Bolt'], text: 'rival', spend: `${first.id}:0` }]);
  await network.restart('Acme');
  while (await network.step(({ payload, from }) => !(from.name.includes('Acme') && payload?.type === 'notarise')));
  await rival.result;
  await network.crash('Acme');
  await network.resume();
  await network.advance(60_000);
  expect((await network.node('Cove').flows.list({ status: 'failed' })).flows).toMatchObject([
    { error: { code: 'NOTARY_CONFLICT' } },
  ]);
  expect(await vaults(['Bolt', 'Cove'])).toEqual([['rival'], []]);
});

test('an unreachable notary only delays the flow', async () => {
  const { network, run, vaults } = await dealUpTo('Cove -> Acme: stored');
  network.partition('Notary');
  await network.resume();
  await network.advance(3_600_000);
  expect((await run.info()).waits).toMatchObject([{ peers: [network.party('Notary').name] }]);
  network.heal();
  await network.until(run.result);
  await network.advance(60_000);
  expect(await vaults()).toEqual([['new'], ['new'], ['new']]);
  expect(await network.unfinished()).toEqual([]);
});

test('a database that fails for a minute is tried again with backoff, and nothing leaves meanwhile', async () => {
  const { network, flow, texts } = await dealNetwork();
  let failures = 0;
  const mend = network.onCommit('Bolt', () => (failures++, 'fail'));
  const run = await network.node('Acme').start(flow, [{ parties: ['Acme', 'Bolt'] }]);
  await network.advance(60_000);
  expect(failures).toBeGreaterThan(2);
  expect(failures).toBeLessThan(30);
  expect(network.transcript()).toHaveLength(1);
  mend();
  await network.until(run.result);
  expect(await texts('Bolt')).toEqual(['deal']);
});

test('a start that cannot be committed is refused, and leaves nothing', async () => {
  const { network, flow } = await dealNetwork();
  const mend = network.onCommit('Acme', () => 'fail');
  await expect(network.run('Acme', flow, [{ parties: ['Acme'] }])).rejects.toMatchObject({
    code: 'STORAGE_UNAVAILABLE',
  });
  mend();
  await network.advance(60_000);
  expect((await network.node('Acme').flows.list()).flows).toEqual([]);
});

test('a read that fails in a step is tried again, and does not fail the flow', async () => {
  const storage = sqliteStorage({ file: ':memory:' });
  let faults = 3;
  const queryStates = (...args) =>
    faults-- > 0 ? Promise.reject(new PartitureError('STORAGE_UNAVAILABLE', 'Busy.')) : storage.queryStates(...args);
  const count = stepsFlow((steps) =>
    steps.step('found', async ({ services }) => (await services.vault.query(Deal)).states.length),
  );
  const { network, app } = await dealNetwork();
  await network.restart('Acme', { storage: { ...storage, queryStates }, apps: [app, defineApp({ flows: [count] })] });
  expect(await network.run('Acme', count, null)).toBe(0);
  expect(faults).toBe(-1);
});

test('a turn that the database refuses holds its flow, and no other', async () => {
  const flow = stepsFlow((steps) =>
    steps.invoke('a', sleep, () => ({ ms: 10 })).step('made', ({ input }) => `${input}!`),
  );
  const network = await testNetwork({ apps: [defineApp({ flows: [flow] })] });
  network.onCommit('Acme', ({ flows }) => {
    if (flows.some(({ output }) => output?.includes('poison!'))) throw new Error('Value too long.');
  });
  const runs = await Promise.all(['a', 'poison', 'b'].map((input) => network.node('Acme').start(flow, input)));
  await network.advance(60_000);
  expect(await Promise.all(runs.map((run) => run.info()))).toMatchObject([
    { output: 'a!' },
    { status: 'held', error: { code: 'COMMIT_REFUSED' } },
    { output: 'b!' },
  ]);
});

test('a held flow keeps its messages, tells its peers nothing, and goes on when it is retried', async () => {
  let ready = false;
  const { network, start } = await talk(
    (steps) =>
      steps
        .send('one', ({ bolt }) => ({ session: bolt, payload: 1 }))
        .invoke('nap', sleep, () => ({ ms: 1_000 }))
        .sendAndReceive('reply', z.number(), ({ bolt }) => ({ session: bolt, payload: 2 })),
    (steps) =>
      echo(
        steps
          .receive('first', z.number(), ({ session }) => session)
          .step('gate', () => {
            if (!ready) throw new HoldError('Not ready.');
          }),
      ),
  );
  const run = await start();
  await network.advance(60_000);
  await network.restart('Bolt');
  const [held] = await heldOn(network, 'Bolt');
  expect(held.error).toMatchObject({ code: 'FLOW_HELD', message: 'Not ready.', step: 'gate' });
  expect(network.logs).toContainEqual(
    expect.objectContaining({ level: 'warn', flowId: held.id, errorId: held.error.errorId }),
  );
  const responder = await network.node('Bolt').flows.get(held.id);
  expect(await responder.retry()).toBe(true);
  await network.settle();
  expect(await heldOn(network, 'Bolt')).toHaveLength(1);
  ready = true;
  await responder.retry();
  expect(await network.until(run.result, 0)).toBe(2);
  expect([await responder.retry(), (await responder.info()).error]).toEqual([false, undefined]);
});

test('an error after finality holds the responder, with the transaction recorded, until a retry succeeds', async () => {
  let calls = 0;
  const afterFinality = () => (++calls < 2 ? Promise.reject(new Error('The books are closed.')) : undefined);
  const { network, flow, texts } = await dealNetwork({ responder: { afterFinality } });
  await network.run('Acme', flow, [{ parties: ['Acme', 'Bolt'] }]);
  const [held] = await heldOn(network, 'Bolt');
  expect(held.error).toMatchObject({
    code: 'FINALITY_FAILED',
    message: expect.stringContaining('The books are closed.'),
  });
  expect(await texts('Bolt')).toEqual(['deal']);
  const run = await network.node('Bolt').flows.get(held.id);
  await run.retry();
  expect((await network.until(run.result)).role).toBe('participant');
});

test('an unknown contract holds the responder, which goes on once the node has it', async () => {
  const { network, flow, app, texts } = await dealNetwork();
  await network.restart('Bolt', { apps: [{ ...app, contracts: [] }] });
  const run = await network.node('Acme').start(flow, [{ parties: ['Acme', 'Bolt'] }]);
  await network.advance(60_000);
  expect(await heldOn(network, 'Bolt')).toMatchObject([{ error: { code: 'CONTRACT_UNKNOWN' } }]);
  await network.restart('Bolt', { apps: [app] });
  await network.until(run.result);
  expect(await texts('Bolt')).toEqual(['deal']);
});

test('killing a held flow frees its peer', async () => {
  const { network, start } = await talk(
    (steps) => steps.receive('heard', z.json(), ({ bolt }) => bolt),
    (steps) => steps.step('gate', () => Promise.reject(new HoldError('No.'))),
  );
  const run = await start();
  await network.advance(60_000);
  await (await network.node('Bolt').flows.get((await heldOn(network, 'Bolt'))[0].id)).kill();
  await expect(network.until(run.result)).rejects.toMatchObject({ code: 'PEER_FAILED' });
});

test.each(['{"format":1,"value":{"$":9},"parts":{}}', '{"format":2}', 'not JSON'])(
  'the checkpoint %s holds its flow, is kept, and stops no other',
  async (bad) => {
    const storage = sqliteStorage({ file: ':memory:' });
    const flow = stepsFlow((steps) => steps.invoke('nap', sleep, () => ({ ms: 60_000 })).output(() => 'up'));
    const network = await testNetwork({ apps: [defineApp({ flows: [flow] })] });
    const node = await network.restart('Acme', { storage });
    const [broken, sound] = [await node.start(flow, null), await node.start(flow, null)];
    await network.advance(10_000);
    const [row] = await storage.loadFlows([broken.id]);
    const write = async (checkpoint) => {
      const [current] = await storage.loadFlows([broken.id]);
      await storage.commit({
        flows: [{ ...current, checkpoint, revision: current.revision + 1 }],
        blobs: [],
        transactions: [],
        keys: [],
        outbox: [],
        acknowledged: [],
        facts: [],
      });
    };
    await write(bad);
    expect(await network.until(sound.result)).toBe('up');
    expect((await broken.info()).error.code).toBe('CHECKPOINT_UNREADABLE');
    expect((await storage.loadFlows([broken.id]))[0].checkpoint).toBe(bad);
    await write(row.checkpoint);
    await broken.retry();
    expect(await network.until(broken.result)).toBe('up');
  },
);
