import { expect, test } from 'vitest';
import { z } from 'zod';
import { sleep } from '../../src/index.js';
import { failureOf } from '../support.js';
import { echo, talk } from '../talk.js';
import { dishonestNetwork } from './support.js';

const both = { parties: ['Acme', 'Bolt'] };
const fail = (error) => {
  throw error;
};
const nested = (levels) => JSON.parse('['.repeat(levels) + ']'.repeat(levels));

/** The first message of a session that no flow of Cove opened. */
function opening(network, number, payload?) {
  const session = `00000000-0000-7000-8000-000000000000.${number}`;
  const header = { session, seq: 0, openedAt: Date.parse(network.now()), flow: 'test.deal', version: 1 };
  return { from: network.party('Cove'), to: network.party('Bolt'), header, payload };
}

test("a message into another party's session reaches neither of its flows", async () => {
  const { network, start, responderOn } = await talk(
    (steps) =>
      steps
        .sendAndReceive('answer', z.json(), ({ bolt }) => ({ session: bolt, payload: 'first' }))
        .send('last', ({ bolt }) => ({ session: bolt, payload: 'second' }))
        .output(({ answer }) => answer),
    (steps) => echo(steps).receive('last', z.json(), ({ session }) => session),
  );
  network.pause();
  const run = await start();
  await network.step();
  const [{ header }] = network.messages;
  const { id } = await responderOn('Bolt');
  const [from, acme, bolt] = ['Cove', 'Acme', 'Bolt'].map((name) => network.party(name));
  const intrusions = [
    { to: acme, header: { session: header.session, seq: 0, version: 1 } },
    { to: bolt, header: { session: header.session, seq: 1, openedAt: header.openedAt } },
    { to: bolt, header: { session: `${id}.1`, seq: 1 } },
  ];
  for (const { to, header } of intrusions) {
    await network.inject({ from, to, header, payload: 'from Cove' });
    await network.inject({ from, to, header: { ...header, end: true, error: { errorId: 'x' } } });
  }
  await network.resume();
  expect(await network.until(run.result)).toBe('first');
  expect(await responderOn('Bolt')).toMatchObject({ status: 'completed', output: 'second' });
});

test('a replayed opening starts nothing, before or after a restart, and as it was or changed', async () => {
  const { network, deal, flowsOf, carriesOn } = await dishonestNetwork();
  await deal('Acme', both);
  const [first] = network.messages;
  const said = network.messages.length;
  for (const restart of [false, true]) {
    if (restart) await network.restart('Bolt');
    await network.inject(first);
    await network.inject({ ...first, header: { ...first.header, openedAt: first.header.openedAt + 1 } });
  }
  expect(await flowsOf('Bolt')).toHaveLength(1);
  expect(network.messages).toHaveLength(said);
  await carriesOn('Bolt');
});

test.each([
  ['is above the limit of a message', { type: 'propose', tx: 'x'.repeat(70_000) }, 'LIMIT_EXCEEDED'],
  ['is nested 3,000 deep', { type: 'propose', tx: nested(3_000) }, 'LIMIT_EXCEEDED'],
  ['has the key __proto__', JSON.parse('{"type":"propose","__proto__":{"polluted":true}}'), 'DATA_NOT_JSON'],
  [
    'has the key by which XState knows an actor',
    { type: 'propose', tx: { xstate$$type: 1, id: 'x' } },
    'DATA_NOT_JSON',
  ],
  ['has a lone surrogate', { type: 'propose', tx: '\ud800' }, 'DATA_NOT_JSON'],
  ['has a type that every object has', { type: 'constructor' }, 'PAYLOAD_INVALID'],
  ['is null', null, 'PAYLOAD_INVALID'],
  ['comes out of turn', { type: 'recorded' }, 'PROTOCOL_VIOLATED'],
])('a payload that %s is refused', async (_, payload, code) => {
  const { network, refusalOf, carriesOn } = await dishonestNetwork({ limits: { messageBytes: 65_536 } });
  await network.inject(opening(network, 1, payload));
  expect(await refusalOf('Bolt')).toMatchObject({ code, peer: network.party('Cove').name });
  expect(network.transcript()).toEqual([`Bolt -> Cove: error ${code}`]);
  expect({}.polluted).toBeUndefined();
  await carriesOn('Bolt');
});

test('a transaction above its limit is refused, though its message is within its own', async () => {
  const settingsOf = ({ name }) => (name.includes('Bolt') ? { limits: { transactionBytes: 4_096 } } : undefined);
  const { deal, carriesOn } = await dishonestNetwork({ settingsOf });
  expect((await failureOf(deal('Acme', { ...both, text: 'x'.repeat(5_000) }))).code).toBe('LIMIT_EXCEEDED');
  await carriesOn('Bolt');
});

test.each([
  ['a session that is no id', { session: "'; DROP TABLE flows; --" }],
  ['a flow name with a line break', { flow: 'test.deal\nforged line' }],
  ['a negative number', { seq: -1 }],
  ['no flow', { flow: undefined }],
  ['the key __proto__', JSON.parse('{"__proto__":{"polluted":true}}')],
  ['details nested 3,000 deep', { end: true, error: { errorId: 'x', code: 'X', details: nested(3_000) } }],
])('a header with %s is dropped', async (_, changes) => {
  const { network, flowsOf, carriesOn } = await dishonestNetwork();
  const message = opening(network, 1);
  await network.inject({ ...message, header: { ...message.header, ...changes } });
  expect(await flowsOf('Bolt')).toEqual([]);
  expect(network.logs).toMatchObject([{ message: 'Messages from a peer were dropped.' }]);
  await carriesOn('Bolt');
});

test('data that looks like the marks of a checkpoint comes back from one as it was', async () => {
  const payload = [{ $: 0 }, { $: 'error', json: { code: 'X', message: 'x' } }, { $: 'undefined' }, { constructor: 1 }];
  const { network, start } = await talk(
    (steps) =>
      steps
        .sendAndReceive('answer', z.json(), ({ bolt }) => ({ session: bolt, payload }))
        .receive('more', z.json(), ({ bolt }) => bolt)
        .output(({ answer }) => answer),
    (steps) => echo(steps).send('more', ({ session }) => ({ session, payload: 1 })),
  );
  const stop = network.intercept((message) => (message.payload === 1 ? [] : undefined));
  const { id } = await start();
  await network.settle();
  stop();
  const node = await network.restart('Acme');
  expect(await network.until((await node.flows.get(id)).result)).toEqual(payload);
});

test('a flood of sessions is refused past the limit, also after a restart, and other peers are served', async () => {
  const { network, deal, flowsOf, carriesOn } = await dishonestNetwork({ limits: { sessionsPerPeer: 10 } });
  const flood = (from) =>
    Promise.all(Array.from({ length: 100 }, (_, at) => network.inject(opening(network, from + at))));
  await flood(0);
  await network.restart('Bolt');
  await flood(100);
  const flows = await flowsOf('Bolt');
  const running = flows.filter(({ status }) => status === 'running');
  expect(running).toHaveLength(10);
  expect(flows.filter(({ error }) => error?.code === 'LIMIT_EXCEEDED')).toHaveLength(190);
  await deal('Acme', both);
  for (const { id } of running) await (await network.node('Bolt').flows.get(id)).kill();
  await carriesOn('Bolt');
});

test.each([
  [undefined, 'is cut off', { status: 'failed', error: { code: 'LIMIT_EXCEEDED' } }],
  [true, 'that never pauses gets no more in than the limit', { status: 'completed', output: 5 }],
])('a flood of messages that no step receives (pausable: %s) %s', async (pausable, _, outcome) => {
  const drain = (loop) =>
    loop
      .receive('flooded', z.int(), ({ bolt }) => bolt, { timeoutMs: 1 })
      .update('count', ({ kept }) => ({ kept: kept + 1 }));
  const { network, start } = await talk(
    (steps) =>
      steps
        .send('hello', ({ bolt }) => ({ session: bolt, payload: 0 }))
        .invoke('doze', sleep, () => ({ ms: 60_000 }))
        .let(() => ({ kept: 0 }))
        .try(
          'all',
          (attempt) => attempt.loop('drain', () => true, drain),
          (handler) => handler.output(({ error, kept }) => (error.code === 'RECEIVE_TIMEOUT' ? kept : fail(error))),
        ),
    echo,
    { limits: { unconsumedMessages: 5 } },
  );
  network.pause();
  const run = await start();
  const [{ from, to, header }] = network.messages;
  for (let round = 0; round < 3; round++) {
    for (let seq = 0; seq < 20; seq++) {
      const flooding = { session: header.session, seq, version: 1, pausable };
      await network.inject({ from: to, to: from, header: flooding, payload: seq });
    }
    await network.advance(8_000);
  }
  await network.advance(60_000);
  expect(await run.info()).toMatchObject(outcome);
});
