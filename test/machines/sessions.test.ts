import { expect, test } from 'vitest';
import { z } from 'zod';
import {
  closeSession,
  defineApp,
  defineResponder,
  defineSteps,
  FlowError,
  peerVersion,
  receive,
  receiveAll,
  sleep,
} from '../../src/index.js';
import { failureOf, testNetwork } from '../support.js';
import { echo, stepsFlow, talk } from '../talk.js';

const ask =
  (payload, check = z.json(), options?) =>
  (steps) =>
    steps.sendAndReceive('reply', check, ({ bolt }) => ({ session: bolt, payload }), options);
const listen = (steps) => steps.receive('heard', z.json(), ({ bolt }) => bolt);
const throwing = (make) => (steps) => steps.step('fail', () => Promise.reject(make()));
const dozing = (steps) => steps.invoke('doze', sleep, () => ({ ms: 3_600_000 }));

test('a session that is never used sends nothing', async () => {
  const { network, run } = await talk((steps) => steps);
  await run();
  expect(network.transcript()).toEqual([]);
});

test('messages arrive once and in order, though the wire loses, repeats and reorders them', async () => {
  const { network, run } = await talk(
    (steps) =>
      listen(
        steps
          .let(() => ({ n: 0 }))
          .loop(
            'count',
            ({ n }) => n < 6,
            (loop) =>
              loop
                .send('say', ({ bolt, n }) => ({ session: bolt, payload: n }))
                .update('next', ({ n }) => ({ n: n + 1 })),
          ),
      ),
    (steps) =>
      steps
        .let(() => ({ all: [] }))
        .loop(
          'gather',
          ({ all }) => all.length < 6,
          (loop) =>
            loop
              .receive('one', z.number(), ({ session }) => session)
              .update('keep', ({ all, one }) => ({ all: [...all, one] })),
        )
        .send('answer', ({ session, all }) => ({ session, payload: all })),
  );
  let count = 0;
  let late;
  network.intercept((message) => {
    if (++count === 1 || count === 9) return ((late = message), []);
    return count % 3 === 0 && late ? [message, late, message] : message;
  });
  expect(await run()).toEqual([0, 1, 2, 3, 4, 5]);
  expect((await network.node('Bolt').flows.list()).flows).toHaveLength(1);
});

test('the peer can speak first', async () => {
  const { network, run } = await talk(listen, (steps) =>
    steps.send('greet', ({ session }) => ({ session, payload: 'hello' })),
  );
  expect(await run()).toBe('hello');
  expect(network.transcript()).toEqual(['Acme -> Bolt: open test.talk', 'Bolt -> Acme: "hello", end']);
});

test('a flow that only sends ends once its peer has started a responder, and fails if it has none', async () => {
  const say = (steps) => steps.send('say', ({ bolt }) => ({ session: bolt, payload: 1 })).output(() => 'sent');
  const { network, start } = await talk(say, dozing);
  network.pause();
  const run = await start();
  await network.advance(60_000);
  expect(await run.info()).toMatchObject({ status: 'running', waits: [{ for: 'message' }] });
  await network.crash('Acme');
  const resumed = await (await network.restart('Acme')).flows.get(run.id);
  await network.resume();
  expect(await network.until(resumed.result)).toBe('sent');
  await expect((await talk(say)).run()).rejects.toMatchObject({ code: 'NO_RESPONDER' });
  await expect((await talk((steps) => dozing(say(steps)))).run()).rejects.toMatchObject({ code: 'NO_RESPONDER' });
});

test('a refusal that the flow has caught does not fail it', async () => {
  const { run } = await talk((steps) =>
    steps.try('attempt', ask(1), (handler) => handler.output(({ error }) => error.code)),
  );
  expect(await run()).toBe('NO_RESPONDER');
});

test('a wrong payload names its path and its sender, who is told', async () => {
  const { network, run, responderOn } = await talk(ask({ price: 'high' }, z.object({ price: z.number() })), (steps) =>
    echo(steps).receive('more', z.json(), ({ session }) => session),
  );
  const error = await failureOf(run());
  expect(error).toMatchObject({
    code: 'PAYLOAD_INVALID',
    step: 'reply',
    flow: 'test.talk',
    peer: network.party('Bolt').name,
  });
  expect(error.message).toContain('payload.price');
  expect((await responderOn('Bolt')).error).toMatchObject({ code: 'PAYLOAD_INVALID', errorId: error.errorId });
});

test('received data needs a check, which may be a function', async () => {
  expect(() => receive(undefined)).toThrow('needs a schema or a check');
  expect(
    await (
      await talk(
        ask(20, (payload) => payload + 1),
        echo,
      )
    ).run(),
  ).toBe(21);
});

test('a peer that ends early fails a receive and a later send', async () => {
  await expect((await talk(listen, (steps) => steps)).run()).rejects.toMatchObject({ code: 'PEER_ENDED' });
  const { run } = await talk(
    (steps) => dozing(ask(1)(steps)).send('more', ({ bolt }) => ({ session: bolt, payload: 2 })),
    echo,
  );
  await expect(run()).rejects.toMatchObject({ code: 'PEER_ENDED', step: 'more' });
});

test('a receive times out at its time, across a restart', async () => {
  const { network, start } = await talk(ask(1, z.json(), { timeoutMs: 10_000 }), dozing);
  const { id } = await start();
  await network.advance(9_000);
  const run = await (await network.restart('Acme')).flows.get(id);
  expect((await run.info()).waits).toEqual([
    {
      for: 'message',
      peers: [network.party('Bolt').name],
      since: '2030-01-01T00:00:00.000Z',
      until: '2030-01-01T00:00:10.000Z',
    },
  ]);
  await expect(network.until(run.result)).rejects.toMatchObject({ code: 'RECEIVE_TIMEOUT' });
  expect(network.now()).toBe('2030-01-01T00:00:10.000Z');
});

test('a FlowError reaches the peer whole; any other error only as its id', async () => {
  class TooDear extends FlowError {}
  const shared = await talk(
    listen,
    throwing(() => new TooDear('Too dear.', { code: 'TOO_DEAR', details: { most: 5 } })),
  );
  const error = await failureOf(shared.run());
  expect(error).toBeInstanceOf(FlowError);
  expect(error).toMatchObject({
    code: 'TOO_DEAR',
    message: 'Too dear.',
    details: { most: 5 },
    errorId: (await shared.responderOn('Bolt')).error.errorId,
  });
  const secret = await talk(
    listen,
    throwing(() => new TypeError('secret')),
  );
  expect(await failureOf(secret.run())).toMatchObject({
    code: 'PEER_FAILED',
    errorId: (await secret.responderOn('Bolt')).error.errorId,
  });
  expect(JSON.stringify(secret.network.messages)).not.toContain('secret');
});

test('a FlowError whose details or code cannot be sent still arrives', async () => {
  const { run } = await talk(
    listen,
    throwing(() => new FlowError('Odd.', { code: 'not a code', details: { n: 1n } })),
  );
  expect(await failureOf(run())).toMatchObject({ code: 'FLOW_ERROR', message: 'Odd.' });
});

test('a FlowError travels one hop, and its id all the way', async () => {
  const flow = stepsFlow((steps) => listen(steps.open('bolt', () => 'Bolt')));
  const relay = defineResponder({
    flow,
    steps: (steps) => steps.open('cove', () => 'Cove').receive('heard', z.json(), ({ cove }) => cove),
  });
  const last = defineResponder({ flow: relay, steps: throwing(() => new FlowError('For Bolt only.')) });
  const network = await testNetwork({ apps: [defineApp({ flows: [flow], responders: [relay, last] })] });
  const error = await failureOf(network.run('Acme', flow, null));
  expect(error).toMatchObject({
    code: 'PEER_FAILED',
    errorId: (await network.node('Cove').flows.list()).flows[0].error.errorId,
  });
  expect(network.transcript().slice(-2)).toEqual(['Cove -> Bolt: error FLOW_ERROR', 'Bolt -> Acme: error (private)']);
});

const four = (steps) =>
  steps
    .open('cove', () => 'Cove')
    .open('own', () => 'Acme')
    .open('again', () => 'Bolt');
const all = ({ bolt, cove, own, again }) => [bolt, cove, own, again];

test('sessions with many parties, with the own node and twice with one party', async () => {
  const { run } = await talk(
    (steps) =>
      four(steps)
        .send('say', (vars) => ({ session: all(vars), payload: 'who?' }))
        .invoke('names', receiveAll(z.string()), (vars) => ({ sessions: all(vars) })),
    (steps) =>
      steps
        .receive('heard', z.string(), ({ session }) => session)
        .send('answer', ({ session, services }) => ({ session, payload: services.me.name.slice(2, 6) })),
  );
  expect(await run()).toEqual(['Bolt', 'Cove', 'Acme', 'Bolt']);
});

test('receiveAll takes mixed types, refuses a repeated session, and fails at the first error', async () => {
  const mixed = (sessions) => (steps) =>
    four(steps)
      .send('one', ({ bolt }) => ({ session: bolt, payload: 1 }))
      .send('two', ({ cove }) => ({ session: cove, payload: 'two' }))
      .invoke('both', receiveAll([z.number(), z.string()]), (vars) => ({ sessions: sessions(vars) }));
  const both = mixed(({ bolt, cove }) => [bolt, cove]);
  expect(await (await talk(both, echo)).run()).toEqual([1, 'two']);
  await expect(
    (
      await talk(
        mixed(({ bolt }) => [bolt, bolt]),
        echo,
      )
    ).run(),
  ).rejects.toMatchObject({ code: 'SESSION_BUSY' });
  await expect(
    (
      await talk(
        mixed(({ bolt }) => [bolt]),
        echo,
      )
    ).run(),
  ).rejects.toThrow('2 checks for 1 sessions');
  const { network, run } = await talk(
    both,
    throwing(() => new FlowError('No.')),
  );
  network.partition('Bolt');
  await expect(run()).rejects.toThrow('No.');
});

test('closing a session frees the peer at once, and the session cannot be used again', async () => {
  const { network, start, responderOn } = await talk(
    (steps) => listen(dozing(ask(1)(steps).invoke('close', closeSession, ({ bolt }) => ({ session: bolt })))),
    (steps) => echo(steps).receive('more', z.json(), ({ session }) => session),
  );
  const run = await start();
  await network.settle();
  expect((await responderOn('Bolt')).error.code).toBe('PEER_ENDED');
  await expect(network.until(run.result)).rejects.toMatchObject({ code: 'SESSION_CLOSED' });
});

test('each side reads the version of the other', async () => {
  const flow = stepsFlow(
    (steps) =>
      listen(steps.open('bolt', () => 'Bolt').invoke('theirs', peerVersion, ({ bolt }) => ({ session: bolt }))).output(
        ({ theirs, heard }) => [theirs, heard],
      ),
    { version: 3 },
  );
  const steps = (list) =>
    list
      .invoke('theirs', peerVersion, ({ session }) => ({ session }))
      .send('tell', ({ session, theirs }) => ({ session, payload: theirs }));
  const network = await testNetwork({
    apps: [defineApp({ flows: [flow], responders: [defineResponder({ flow, version: 2, steps })] })],
  });
  expect(await network.run('Acme', flow, null)).toEqual([2, 3]);
});

test('an inlined subflow speaks as its flow, and an initiating one as itself; both nest in the progress', async () => {
  const conversation = (steps) => ask('hi')(steps.open('bolt', () => 'Bolt'));
  const inner = stepsFlow(conversation, { name: 'test.inner', input: z.number() });
  const flow = stepsFlow((steps) =>
    steps
      .invoke('inlined', defineSteps('inlined')(conversation), () => null)
      .subflow('initiating', inner, ({ input }) => input),
  );
  const responders = [flow, inner].map((each) => defineResponder({ flow: each, steps: echo }));
  const network = await testNetwork({ apps: [defineApp({ flows: [flow], responders })] });
  expect(await network.run('Acme', flow, 1)).toBe('hi');
  expect(network.transcript().filter((line) => line.includes('open'))).toEqual([
    'Acme -> Bolt: open test.talk, "hi"',
    'Acme -> Bolt: open test.inner, "hi"',
  ]);
  const { progress } = (await network.node('Acme').flows.list()).flows[0];
  expect(progress.steps.map(({ name, steps }) => `${name}: ${steps.map((step) => step.name)}`)).toEqual([
    'inlined: bolt,reply',
    'initiating: bolt,reply',
  ]);
  await expect(network.run('Acme', flow, 'one')).rejects.toMatchObject({ code: 'INPUT_INVALID', step: 'initiating' });
});

test.each([
  [{ at: new Date(0) }, 'payload.at is a Date'],
  ['x'.repeat(2_000), 'limits.messageBytes is 1000'],
])('a payload that cannot be sent is refused to its sender (%#)', async (payload, message) => {
  const { network, run } = await talk(ask(payload), echo, { limits: { messageBytes: 1_000 } });
  await expect(run()).rejects.toThrow(message);
  expect(network.transcript()).toEqual([]);
});

test('more messages than one window holds wait in the outbox, and all arrive after a restart', async () => {
  const { network, start } = await talk(
    (steps) =>
      steps
        .let(() => ({ n: 0 }))
        .loop(
          'many',
          ({ n }) => n < 2_500,
          (loop) =>
            loop
              .send('say', ({ bolt, n }) => ({ session: bolt, payload: n }))
              .update('next', ({ n }) => ({ n: n + 1 })),
        ),
    (steps) =>
      steps
        .let(() => ({ n: 0 }))
        .loop(
          'all',
          ({ n }) => n < 2_500,
          (loop) =>
            loop
              .receive('one', z.number(), ({ session }) => session)
              .update('next', ({ n, one }) => ({ n: one === n ? n + 1 : Infinity })),
        )
        .output(({ n }) => n),
  );
  network.partition('Bolt');
  await start();
  await network.restart('Acme');
  network.heal();
  await network.advance(10_000);
  expect((await network.node('Bolt').flows.list()).flows).toMatchObject([{ output: 2_500 }]);
});

test('a responder that waits before it speaks still tells its version, and takes each message once', async () => {
  const flow = stepsFlow((steps) =>
    steps
      .open('bolt', () => 'Bolt')
      .invoke('theirs', peerVersion, ({ bolt }) => ({ session: bolt }))
      .output(({ theirs }) => theirs),
  );
  const twice = stepsFlow(
    (steps) =>
      steps
        .open('bolt', () => 'Bolt')
        .sendAndReceive('first', z.int(), ({ bolt }) => ({ session: bolt, payload: 1 }))
        .sendAndReceive('second', z.int(), ({ bolt }) => ({ session: bolt, payload: 2 }))
        .output(({ first, second }) => [first, second]),
    { name: 'test.twice' },
  );
  const steps = (list) =>
    list.loop(
      'echo',
      () => true,
      (loop) =>
        loop
          .receive('heard', z.int(), ({ session }) => session)
          .send('say', ({ session, heard }) => ({ session, payload: heard })),
    );
  const responders = [flow, twice].map((each) => defineResponder({ flow: each, version: 2, steps }));
  const network = await testNetwork({ apps: [defineApp({ flows: [flow, twice], responders })] });
  expect(await network.run('Acme', flow, null)).toBe(2);
  expect(await network.run('Acme', twice, null)).toEqual([1, 2]);
});
