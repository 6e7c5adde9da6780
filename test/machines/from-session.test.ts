import { expect, test } from 'vitest';
import { assign, createMachine, forwardTo, raise, sendTo } from 'xstate';
import { z } from 'zod';
import { defineApp, defineFlow, defineResponder, FlowError, fromSession, receive } from '../../src/index.js';
import { failureOf, testNetwork } from '../support.js';

const number = z.object({ n: z.int() });
const peer = fromSession({ sends: { ask: z.object({}), a: number }, receives: { a: number, b: number } });
const note = assign({ heard: ({ context, event }) => [...context.heard, `${event.type}${event.n}`] });

const saying =
  (...messages) =>
  (steps) =>
    messages.reduce((list, payload, index) => list.send(`say${index}`, ({ session }) => ({ session, payload })), steps);

/** Acme runs a machine with these states and a session to Bolt, which answers with these steps. */
async function talking(states, theirs, invoke = {}) {
  const machine = createMachine({
    context: { heard: [] },
    invoke: { id: 'bolt', src: peer, input: { peer: 'Bolt' }, ...invoke },
    initial: Object.keys(states)[0],
    states: { ...states, done: { id: 'done', type: 'final' } },
    output: ({ context }) => context.heard,
  });
  const flow = defineFlow({ name: 'test.talk', input: z.null(), machine });
  const responders = theirs ? [defineResponder({ flow, steps: theirs })] : [];
  const network = await testNetwork({ apps: [defineApp({ flows: [flow], responders })] });
  const { id } = await network.node('Acme').start(flow, null);
  await network.settle();
  const run = () => network.node('Acme').flows.get(id);
  return { network, run, result: async () => network.until((await run()).result) };
}

test('a message that the state does not take waits, in order, through a restart', async () => {
  const { network, run, result } = await talking(
    {
      deaf: { on: { b: { actions: note }, listen: 'first' } },
      first: { on: { a: { target: 'passing', actions: [note, raise({ type: 'on' })] } } },
      passing: { on: { on: 'rest' } },
      rest: { on: { a: { actions: note }, b: { actions: note } } },
    },
    saying({ type: 'a', n: 1 }, { type: 'b', n: 2 }, { type: 'a', n: 3 }),
    { onDone: '#done' },
  );
  await network.advance(60_000);
  expect((await (await run()).info()).waits).toMatchObject([{ for: 'message', peers: [network.party('Bolt').name] }]);
  await network.crash('Acme');
  await network.restart('Acme');
  await (await run()).send({ type: 'listen' });
  expect(await result()).toEqual(['a1', 'b2', 'a3']);
});

test('an event goes to the peer once, and one that is forwarded goes without its session', async () => {
  const { network, result } = await talking(
    {
      asking: { entry: sendTo('bolt', { type: 'ask' }), on: { a: { target: 'waiting', actions: forwardTo('bolt') } } },
      waiting: { after: { 60_000: 'done' } },
    },
    (steps) =>
      saying({ type: 'a', n: 1, extra: true })(steps)
        .invoke('ask', receive(z.json()), ({ session }) => ({ session }))
        .invoke('echo', receive(z.json()), ({ session }) => ({ session })),
  );
  await network.restart('Acme');
  await result();
  const sent = network.messages.filter(({ from, payload }) => from.name.includes('Acme') && payload);
  expect(sent.map(({ payload }) => payload)).toEqual([{ type: 'ask' }, { type: 'a', n: 1 }]);
});

const refusing = (steps) => steps.step('no', () => Promise.reject(new FlowError('No.', { code: 'NO' })));

test.each([
  ['a message of another shape', saying({ type: 'a', n: 'one' }), 'PAYLOAD_INVALID'],
  ['a message of another type', saying({ type: 'xstate.stop' }), 'PAYLOAD_INVALID'],
  ['a message with no type', saying(7), 'PAYLOAD_INVALID'],
  ["the peer's error", refusing, 'NO'],
  ['a peer with no responder', undefined, 'NO_RESPONDER'],
])('%s fails the actor, and names the peer', async (_, theirs, code) => {
  const { network, result } = await talking(
    { waiting: { on: { '*': { guard: ({ event }) => event.n, actions: note } } } },
    theirs,
  );
  expect(await failureOf(result())).toMatchObject({ code, peer: network.party('Bolt').name });
});

test('an event that it may not send fails the actor', async () => {
  const { result } = await talking({ saying: { entry: sendTo('bolt', { type: 'b', n: 1 }) } }, saying());
  expect(await failureOf(result())).toMatchObject({
    code: 'PAYLOAD_INVALID',
    message: expect.stringMatching(/cannot send.*"b".*ask, a/),
  });
});

test('nobody else can speak for the peer, and a flow that gives up on it ends', async () => {
  const { network, run, result } = await talking(
    { waiting: { on: { a: { actions: note } }, after: { 60_000: 'done' } } },
    (steps) => steps.receive('never', z.null(), ({ session }) => session),
  );
  expect((await failureOf((await run()).send({ type: 'a', n: 1 }))).code).toBe('EVENT_INVALID');
  await network.crash('Bolt');
  expect(await result()).toEqual([]);
});

test.each([
  ['a peer that has ended', saying({ type: 'a', n: 1 }), 'PEER_ENDED'],
  ['one behind a message that it does not take', saying({ type: 'a', n: 1 }, { type: 'a', n: 2 }), 'PAYLOAD_INVALID'],
])('a machine that comes to wait only for %s fails', async (_, theirs, code) => {
  const { network, result } = await talking(
    { first: { on: { a: 'pause' } }, pause: { after: { 60_000: 'second' } }, second: { on: { b: 'done' } } },
    theirs,
  );
  expect(await failureOf(result())).toMatchObject({ code, peer: network.party('Bolt').name });
});

test('a machine that has more to do outlives its peer', async () => {
  const { result } = await talking(
    {
      first: { on: { a: { target: 'later', actions: note } } },
      later: { on: { b: 'first' }, after: { 60_000: 'done' } },
    },
    saying({ type: 'a', n: 1 }),
  );
  expect(await result()).toEqual(['a1']);
});

test("a schema's transform is applied once, by the receiver", async () => {
  const cents = { a: z.object({ n: z.int().transform((n) => n * 100) }) };
  const { result } = await talking(
    { asking: { entry: sendTo('bolt', { type: 'a', n: 5 }), on: { a: { target: 'done', actions: note } } } },
    (steps) =>
      steps
        .invoke('heard', receive(z.json()), ({ session }) => ({ session }))
        .send('echo', ({ session, heard }) => ({ session, payload: heard })),
    { src: fromSession({ sends: cents, receives: cents }) },
  );
  expect(await result()).toEqual(['a500']);
});

test.each([
  ['sent', { entry: sendTo('bolt', { type: 'a', session: 'morning' }) }],
  ['received', { on: { a: 'done' } }],
])('a field called session is refused as it is %s', async (_, state) => {
  const schemas = { a: z.object({ session: z.string() }) };
  const { result } = await talking({ state }, saying({ type: 'a', session: 'morning' }), {
    src: fromSession({ sends: schemas, receives: schemas }),
  });
  expect((await failureOf(result())).message).toContain('Rename the field');
});

test('a definition that cannot work is refused', () => {
  expect(() => fromSession({ receive: {} })).toThrow('receives');
  expect(() => fromSession({ receives: { quote: { price: z.int() } } })).toThrow('receives.quote must be a schema');
});
