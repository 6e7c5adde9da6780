import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import {
  changeNotary,
  collectSignatures,
  defineApp,
  defineFlow,
  finalize,
  notaryChangeApp,
} from '../../../src/index.js';
import { receiveFinality, requireThat, signInitialTx, transact, waitForEvent } from '../../../src/index.js';
import { createNode, MemoryNetwork, sqliteStorage } from '../../../src/index.js';
import { failureOf, scratchFolder } from '../../support.js';
import { Letter, letterBuilder, letterNetwork } from './letters.js';

const LONG_MS = 600_000;
const DAY_MS = 86_400_000;
const once = (role) => [`checks ${role}`, `records ${role}`];

/** A flow of its own steps, which greets Cove before it finalizes. */
const greeting = (steps) =>
  steps
    .open('cove', () => 'Cove')
    .send('HELLO', ({ cove }) => ({ session: cove, payload: 'hello' }))
    .step('builder', ({ input, services }) => letterBuilder(services, input))
    .invoke('tx', signInitialTx, ({ builder }) => ({ builder }))
    .invoke('full', collectSignatures, ({ tx, cove }) => ({ tx, sessions: [cove] }))
    .invoke('final', finalize, ({ full, cove }) => ({ tx: full, sessions: [cove] }));
const greeted = (steps) =>
  steps
    .receive('hello', z.literal('hello'), ({ session }) => session)
    .invoke('final', receiveFinality, ({ session }) => ({ session }));
/** Makes a letter that only Acme has, and gives its ref. */
const draft = defineFlow({
  name: 'test.draft',
  input: z.any(),
  inputConverter: ({ services }) => letterBuilder(services, {}),
  processOutput: ({ call }) => call.entries[0].finalized.outputs[0].ref,
});
const privately = defineApp({ flows: [draft] });
const talking = { flow: { steps: greeting }, responder: { steps: greeted } };

describe('an observer that the flow names', () => {
  it.each([
    ['waits for the notary', 'Notary', {}],
    ['waits for it', 'Cove', {}],
    ['waits for the notary, having sent a message of its own', 'Notary', talking],
    ['waits for it, having sent a message of its own', 'Cove', talking],
  ])('gets the transaction once, with its back-chain, if the flow is killed while it %s', async (_, down, options) => {
    const { network, start, texts, callsOn } = await letterNetwork({ ...options, apps: [privately] });
    const spend = await network.run('Acme', draft, {});
    await network.crash(down);
    const run = await start({ spend, observers: ['Cove'], text: 'second' });
    await network.advance(5_000);
    await run.kill();
    await network.restart('Acme');
    await network.advance(LONG_MS);
    await network.restart(down);
    await network.advance(LONG_MS);
    expect([await texts('Cove'), callsOn('Cove')]).toEqual([['second'], once('observer')]);
    expect(await network.unfinished()).toEqual([]);
  });

  it.each([['fetch'], ['transactions'], ['recorded']])(
    'goes on where it was if the flow is killed as its %s is on the way',
    async (type) => {
      const { network, start, write, texts, callsOn } = await letterNetwork();
      let tx = await write({});
      for (let count = 0; count < 20; count++) tx = await write({ spend: tx.outputs[0].ref });
      let seen = 0;
      const stop = network.intercept(({ payload }) =>
        payload?.type === type && (++seen > 1 || type === 'recorded') ? [] : undefined,
      );
      const run = await start({ spend: tx.outputs[0].ref, observers: ['Cove'], text: 'last' });
      await network.settle();
      expect(await run.kill()).toBe(true);
      stop();
      await network.advance(LONG_MS);
      expect([await texts('Cove'), callsOn('Cove')]).toEqual([['last'], once('observer')]);
      expect(await network.unfinished()).toEqual([]);
    },
  );

  it('hears nothing of a transaction that the notary refuses', async () => {
    const { network, start, write, texts } = await letterNetwork({ ...talking, apps: [privately] });
    const spend = await network.run('Acme', draft, {});
    await write({ spend, text: 'first' });
    await network.crash('Notary');
    const run = await start({ spend, text: 'rival' });
    await network.settle();
    await run.kill();
    await network.restart('Notary');
    await network.advance(LONG_MS);
    expect([await texts('Cove'), await network.unfinished()]).toEqual([['first'], []]);
    expect(JSON.stringify(network.messages.filter(({ to }) => to.name.includes('Cove')))).not.toContain('rival');
  });

  it.each([['Notary'], ['Cove']])(
    'gets it once if the flow is held while %s is down, and then retried',
    async (down) => {
      const { network, start, texts, callsOn } = await letterNetwork();
      await network.crash(down);
      const run = await start({ asked: ['Bolt'], told: ['Dune'], observers: ['Cove'], timed: true });
      await network.settle();
      await run.hold();
      await network.restart(down);
      await network.advance(LONG_MS);
      expect(await texts('Cove')).toEqual(['letter']);
      await run.retry();
      await network.until(run.result);
      await network.advance(LONG_MS);
      expect([callsOn('Cove'), callsOn('Dune')]).toEqual([once('observer'), once('participant')]);
      expect(await network.unfinished()).toEqual([]);
    },
  );

  it('gets all outputs if it has signed, and the flow is killed', async () => {
    const { network, start, texts, callsOn } = await letterNetwork();
    await network.crash('Notary');
    const run = await start({ signers: ['Cove'], observers: ['Cove'], timed: true });
    await network.settle();
    await run.kill();
    await network.restart('Notary');
    await network.advance(LONG_MS);
    expect([await texts('Cove'), callsOn('Cove')]).toEqual([['letter'], once('observer')]);
  });

  it('fails the flow if it refuses, and is not asked again', async () => {
    const checks = [() => requireThat('we want it', false)];
    const { network, write, callsOn, outcomes } = await letterNetwork({ responder: { checks } });
    expect(await failureOf(write({ observers: ['Cove'] }))).toMatchObject({ code: 'REQUIREMENT_FAILED' });
    await network.advance(LONG_MS);
    expect([callsOn('Cove'), await outcomes()]).toEqual([['checks observer'], []]);
  });

  it('is asked again if its responder only fails, until that is mended', async () => {
    const checks = [() => JSON.parse('{')];
    const { network, write, texts, owed, appsWith } = await letterNetwork({ responder: { checks } });
    expect(await failureOf(write({ observers: ['Cove'] }))).toMatchObject({ code: 'PEER_FAILED', ledgerChanged: true });
    await network.advance(10_000);
    expect(await owed()).toMatchObject([{ status: 'running', problem: { code: 'PEER_FAILED' } }]);
    await network.restart('Cove', { apps: appsWith({}) });
    await network.advance(LONG_MS);
    expect([await texts('Cove'), await owed()]).toEqual([['letter'], []]);
  });

  it('gives a new responder what the flow had sent first', async () => {
    const steps = (list) => greeted(list.step('first', () => void (++runs === 1 && JSON.parse('{'))));
    let runs = 0;
    const { network, start, texts, owed } = await letterNetwork({ ...talking, responder: { steps } });
    await start({});
    await network.advance(LONG_MS);
    expect([await texts('Cove'), await owed(), runs]).toEqual([['letter'], [], 2]);
  });

  it('holds the delivery if a new responder expects something else', async () => {
    const steps = (list) =>
      greeted(list.step('first', () => void runs++).receive('number', z.number(), ({ session }) => session));
    let runs = 0;
    const { network, start, texts, owed, appsWith } = await letterNetwork({ ...talking, responder: { steps } });
    await start({});
    await network.advance(LONG_MS);
    const [delivery] = await owed();
    expect([delivery.status, delivery.problem.code, runs]).toEqual(['held', 'DELIVERY_STUCK', 4]);
    await network.restart('Cove', { apps: appsWith(talking.responder) });
    await (await network.node('Acme').flows.get(delivery.flowId)).retry();
    await network.settle();
    expect([await texts('Cove'), await owed()]).toEqual([['letter'], []]);
  });
});

describe('the parties that a state type names', () => {
  it.each([[false], [true]])('are not waited for, and none holds up another (notarised: %s)', async (timed) => {
    const { network, write, texts, owed, callsOn } = await letterNetwork();
    await network.crash('Bolt');
    const { id } = await write({ told: ['Bolt', 'Cove'], watchers: ['Dune'], timed });
    await network.settle();
    expect([await texts('Cove'), await texts('Dune')]).toEqual([['letter'], ['letter']]);
    expect(await owed()).toMatchObject([{ txId: id, peer: network.party('Bolt').name }]);
    await network.until(network.node('Acme').drain(), 0);
    await network.crash('Acme');
    await network.advance(40 * DAY_MS);
    await network.restart('Acme');
    await network.restart('Bolt');
    await network.advance(LONG_MS);
    expect([await texts('Bolt'), await network.unfinished()]).toEqual([['letter'], []]);
    expect(['Bolt', 'Cove', 'Dune'].map(callsOn)).toEqual([once('participant'), once('participant'), once('observer')]);
  });

  it('catch up with a long chain without being served it once for each of its transactions', async () => {
    const { network, write, callsOn, owed } = await letterNetwork();
    const length = 64;
    await network.crash('Bolt');
    for (let [count, spend] = [0, undefined]; count < length; count++)
      spend = (await write({ told: ['Bolt'], spend })).outputs[0].ref;
    await network.restart('Bolt');
    await network.advance(60_000);
    expect([callsOn('Bolt').length, await owed()]).toEqual([2 * length, []]);
    expect(network.messages.flatMap(({ payload }) => payload?.txs ?? []).length).toBeLessThan(20 * length);
  });

  it('are given the transaction that consumes the state', async () => {
    const { network, write, texts } = await letterNetwork();
    const { outputs } = await write({ told: ['Bolt'], watchers: ['Dune'] });
    await write({ spend: outputs[0].ref, text: 'second' });
    await network.settle();
    expect([await texts('Bolt'), await texts('Dune')]).toEqual([[], ['second']]);
  });

  it.each([
    ['must sign', { signers: ['Bolt'] }],
    ['is asked by another state', { also: { asked: ['Bolt'] } }],
  ])('do not include a participant that %s', async (_, spec) => {
    const { network, write, texts } = await letterNetwork();
    network.partition('Bolt');
    expect((await failureOf(write({ told: ['Bolt'], ...spec }))).code).toBe('TEST_STUCK');
    expect(await texts('Acme')).toEqual([]);
  });

  it('show an observer its state, also where it takes part in another', async () => {
    const { network, write, texts } = await letterNetwork();
    await write({ watchers: ['Bolt'], text: 'watched', also: { asked: ['Bolt'], text: 'own' } });
    await network.settle();
    expect(await texts('Bolt')).toEqual(['watched', 'own']);
  });

  it('get it from finalize alone, on the session that the flow has spoken on', async () => {
    const { network, write, texts, callsOn, appsWith } = await letterNetwork({ flow: talking.flow });
    await network.crash('Cove');
    await write({ told: ['Cove'], watchers: ['Dune'] });
    await network.restart('Cove', { apps: appsWith(talking.responder) });
    await network.advance(60_000);
    expect([await texts('Cove'), await texts('Dune'), callsOn('Dune')]).toEqual([
      ['letter'],
      ['letter'],
      once('observer'),
    ]);
  });

  it('include one whose flow asked for the transaction', async () => {
    const steps = (list) =>
      list.open('peer', () => 'Bolt').invoke('tx', receiveFinality, ({ peer }) => ({ session: peer }));
    const answer = (list) =>
      list
        .step('builder', ({ services }) => letterBuilder(services, { told: ['Acme'] }))
        .invoke('tx', transact(), ({ builder, session }) => ({ builder, sessions: [session] }));
    const { network, write, texts } = await letterNetwork({ flow: { steps }, responder: { steps: answer } });
    await write({});
    await network.settle();
    expect([await texts('Acme'), await network.unfinished()]).toEqual([['letter'], []]);
  });

  it.each([
    ['a check', { checks: [() => requireThat('we want it', false)] }, 'REQUIREMENT_FAILED'],
    ['having no responder', { flow: 'test.other' }, 'NO_RESPONDER'],
  ])('may refuse by %s, which fails no flow and is logged', async (_, responder, code) => {
    const { network, write, texts, outcomes } = await letterNetwork({ responder });
    await write({ told: ['Bolt'] });
    await network.advance(LONG_MS);
    expect([await texts('Bolt'), await outcomes()]).toEqual([[], ['refused']]);
    expect(JSON.stringify(network.logs.filter(({ level }) => level === 'warn'))).toContain(code);
  });

  it('have not refused if their responder is killed, or their node is busy', async () => {
    const steps = (list) =>
      list
        .invoke('person', waitForEvent('go', z.object({})))
        .invoke('final', receiveFinality, ({ session }) => ({ session }));
    const { network, write, texts, appsWith } = await letterNetwork({
      responder: { steps },
      limits: { sessionsPerPeer: 1 },
    });
    await write({ told: ['Bolt'] });
    await write({ told: ['Bolt'] });
    await network.settle();
    const [waiting] = (await network.node('Bolt').flows.list({ status: 'running' })).flows;
    await (await network.node('Bolt').flows.get(waiting.id)).kill();
    await network.restart('Bolt', { apps: appsWith({}) });
    await network.advance(LONG_MS);
    expect(await texts('Bolt')).toEqual(['letter', 'letter']);
  });

  it('follow their state to another notary', async () => {
    const { network, write } = await letterNetwork({
      apps: [notaryChangeApp()],
      notaries: ['Notary', 'Other'],
      flow: {
        inputConverter: async ({ input, services }) =>
          (await letterBuilder(services, input)).setNotary(services.party('Notary')),
      },
    });
    const { outputs } = await write({ watchers: ['Dune'] });
    await network.run('Acme', changeNotary, { refs: [outputs[0].ref], notary: 'Other' });
    expect((await network.node('Dune').vault.one(Letter)).notary).toEqual(network.party('Other'));
  });

  it('must be known when they are first named', async () => {
    const { write } = await letterNetwork();
    expect((await failureOf(write({ told: [{ key: 'a'.repeat(64) }] }))).code).toBe('KEY_OWNER_UNKNOWN');
  });
});

describe('a peer that leaves the network', () => {
  it('is owed nothing more, and blocks no later transaction', async () => {
    const { network, write, owed, outcomes, mapWithout } = await letterNetwork();
    await Promise.all(['Bolt', 'Cove'].map((name) => network.crash(name)));
    const { outputs } = await write({ told: ['Bolt'], watchers: ['Cove'] });
    await network.advance(60_000);
    network.node('Acme').setNetwork(mapWithout('Bolt'));
    await network.settle();
    expect((await owed()).map(({ peer }) => peer)).toEqual([network.party('Cove').name]);
    expect((await outcomes()).sort()).toEqual(['left', 'running']);
    await write({ spend: outputs[0].ref });
  });

  it('while the node is stopped is owed nothing once it starts', async () => {
    const file = join(scratchFolder(), 'acme.db');
    const settingsOf = ({ name }) => (name.includes('Acme') ? { storage: sqliteStorage({ file }) } : undefined);
    const { network, write, mapWithout, appsWith } = await letterNetwork({ settingsOf });
    await network.crash('Bolt');
    await write({ told: ['Bolt'] });
    await network.node('Acme').stop();
    const node = await createNode({
      identity: network.identity('Acme'),
      network: mapWithout('Bolt'),
      storage: sqliteStorage({ file }),
      transport: new MemoryNetwork().transport(),
      apps: appsWith({}),
      logger: { debug() {}, info() {}, warn() {}, error() {} },
    });
    onTestFinished(() => node.stop());
    const [{ id }] = (await node.flows.list({ name: 'partiture.deliver' })).flows;
    expect(await (await node.flows.get(id)).result).toMatchObject({ outcome: 'left' });
  });
});

describe('mayServe', () => {
  const mayServe = ({ tx }) => !JSON.stringify(tx).includes('secret');

  it('holds when the node delivers', async () => {
    const { network, write, texts, outcomes } = await letterNetwork({ flow: { mayServe } });
    for (const text of ['secret', 'open']) {
      const { outputs } = await write({ text });
      await write({ spend: outputs[0].ref, told: ['Bolt'], text: `after ${text.length}` });
    }
    await network.advance(LONG_MS);
    expect([await texts('Bolt'), (await outcomes()).sort()]).toEqual([['after 4'], ['recorded', 'refused']]);
    expect(JSON.stringify(network.messages.filter(({ to }) => to.name.includes('Bolt')))).not.toContain('secret');
  });

  it('of a flow that is no longer installed serves nothing, until that flow is back', async () => {
    const { network, write, texts, owed, appsWith } = await letterNetwork({ flow: { mayServe } });
    const { outputs } = await write({});
    await network.crash('Bolt');
    await write({ spend: outputs[0].ref, told: ['Bolt'] });
    await network.restart('Acme', { apps: [{ ...appsWith({})[0], flows: [] }] });
    await network.restart('Bolt');
    await network.advance(LONG_MS);
    expect([await texts('Bolt'), await owed()]).toMatchObject([[], [{ problem: { code: 'FLOW_NOT_INSTALLED' } }]]);
    await network.restart('Acme', { apps: appsWith({}) });
    await network.advance(60_000);
    expect(await texts('Bolt')).toEqual(['letter']);
  });
});

describe('awaitDelivery: false', () => {
  it.each([
    ['an entry', {}, { awaitDelivery: false }],
    ['a flow', { awaitDelivery: false }, {}],
  ])('on %s ends it once its node has recorded, and starts no second responder', async (_, flow, spec) => {
    const { network, write, texts, owed, callsOn } = await letterNetwork({ flow });
    const stop = network.intercept(({ payload }) => (payload?.type === 'final' || payload?.final ? [] : undefined));
    await write({ asked: ['Bolt'], observers: ['Cove'], ...spec });
    expect([await texts('Acme'), await texts('Bolt'), (await owed()).length]).toEqual([['letter'], [], 2]);
    stop();
    await network.advance(LONG_MS);
    expect([callsOn('Bolt'), callsOn('Cove')]).toEqual([once('participant'), once('observer')]);
    expect([(await network.node('Bolt').flows.list()).flows.length, await network.unfinished()]).toEqual([1, []]);
  });

  it('reaches a participant whose responder is held', async () => {
    const { network, write, texts, owed } = await letterNetwork({ flow: { awaitDelivery: false } });
    const stop = network.intercept(({ payload }) => (payload?.type === 'final' ? [] : undefined));
    await write({ asked: ['Bolt'] });
    const [{ id }] = (await network.node('Bolt').flows.list()).flows;
    await (await network.node('Bolt').flows.get(id)).hold();
    stop();
    await network.advance(LONG_MS);
    expect([await texts('Bolt'), await owed()]).toEqual([['letter'], []]);
  });

  it('is refused unless it is true or false', async () => {
    const { write } = await letterNetwork();
    expect((await failureOf(write({ awaitDelivery: 'no' }))).code).toBe('ENTRY_INVALID');
    await expect(letterNetwork({ flow: { awaitDelivery: 0 } })).rejects.toMatchObject({ code: 'DEFINITION_INVALID' });
  });
});

it('a delivery is killed only by force', async () => {
  const { network, write, owed } = await letterNetwork();
  await network.crash('Bolt');
  await write({ told: ['Bolt'] });
  const run = await network.node('Acme').flows.get((await owed())[0].flowId);
  expect((await failureOf(run.kill())).code).toBe('FORCE_REQUIRED');
  expect([await run.kill({ force: true }), await owed()]).toEqual([true, []]);
});
