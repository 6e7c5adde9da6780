import { describe, expect, test } from 'vitest';
import { assign, createMachine, sendTo } from 'xstate';
import { z } from 'zod';
import { defineApp, defineConversation, defineFlow, defineResponder, FlowError } from '../../src/index.js';
import { askEach, fromSession, sleep } from '../../src/index.js';
import { failureOf, testNetwork } from '../support.js';
import { stepsFlow, talk } from '../talk.js';

const { initiator: buyer, responder: seller } = defineConversation({
  initiator: { ask: z.object({ count: z.string().transform(Number), unit: z.string().default('kg') }) },
  responder: { quote: z.object({ text: z.string() }), soldOut: z.object({}) },
});

const replyTo = ({ count, unit }) =>
  count > 9 ? seller.soldOut.create() : seller.quote.create({ text: `${count + 1} ${unit}` });

const buyers = {
  steps: (steps) =>
    steps
      .open('bolt', () => 'Bolt')
      .sendAndReceive('reply', seller.quote.or(seller.soldOut), ({ input }) => buyer.ask.create({ count: input }))
      .output(({ reply }) => reply.text ?? reply.type),
  machine: createMachine({
    context: ({ input }) => ({ count: input }),
    invoke: {
      id: 'bolt',
      src: fromSession({ sends: buyer, receives: seller }),
      input: { peer: 'Bolt', role: 'seller' },
    },
    initial: 'asking',
    states: {
      asking: {
        entry: sendTo('bolt', ({ context }) => buyer.ask.create({ count: context.count })),
        on: { quote: { target: 'done', actions: assign({ text: ({ event }) => event.text }) }, soldOut: 'done' },
      },
      done: { type: 'final' },
    },
    output: ({ context }) => context.text ?? 'soldOut',
  }),
};

const sellers = {
  steps: (steps) => steps.receive('ask', buyer.ask).send('reply', ({ ask }) => replyTo(ask)),
  machine: createMachine({
    context: ({ input }) => input,
    invoke: {
      id: 'buyer',
      src: fromSession({ sends: seller, receives: buyer }),
      input: ({ context }) => context,
      onDone: '.done',
    },
    initial: 'open',
    states: {
      open: { on: { ask: { actions: sendTo('buyer', ({ event }) => replyTo(event)) } } },
      done: { type: 'final' },
    },
  }),
};

describe('a conversation', () => {
  test.each([
    ['steps', 'steps'],
    ['steps', 'machine'],
    ['machine', 'steps'],
    ['machine', 'machine'],
  ])('serves %s that talk to %s, and applies a schema once', async (ours, theirs) => {
    const flow = defineFlow({ name: 'test.buy', input: z.string(), [ours]: buyers[ours] });
    const responder = defineResponder({ flow, roles: { seller: sellers[theirs], default: sellers[theirs] } });
    const network = await testNetwork({ apps: [defineApp({ flows: [flow], responders: [responder] })] });
    expect([await network.run('Acme', flow, '2'), await network.run('Acme', flow, '10')]).toEqual(['3 kg', 'soldOut']);
    const [{ header }] = network.messages;
    const { payload } = network.messages.find((message) => message.payload);
    expect([header.role, payload]).toEqual([ours === 'machine' ? 'seller' : undefined, { type: 'ask', count: '2' }]);
    expect(await network.unfinished()).toEqual([]);
  });

  test.each([
    [{ type: 'soldOut' }, 'has the type "soldOut". The types with a schema are: quote.'],
    [{ type: 'quote', text: 1 }, 'quote.text'],
    [null, 'has the type none'],
  ])('refuses %j, and names the peer', async (payload, said) => {
    const { run, network } = await talk(
      (steps) => steps.receive('reply', seller.quote),
      (steps) => steps.send('reply', () => ({ payload })),
    );
    const { code, message, peer } = await failureOf(run());
    expect([code, message, peer]).toEqual([
      'PAYLOAD_INVALID',
      expect.stringContaining(said),
      network.party('Bolt').name,
    ]);
  });

  test('does not send a message that fails its schema', async () => {
    const { run, network } = await talk((steps) => steps.send('ask', () => buyer.ask.create({ count: 2 })));
    expect(await failureOf(run())).toMatchObject({
      code: 'PAYLOAD_INVALID',
      message: expect.stringMatching(/ask.count/),
    });
    expect(network.messages).toEqual([]);
  });

  test.each([
    [() => defineConversation({ buyer: {} }), 'It can have initiator, responder'],
    [() => defineConversation({ initiator: { ask: {} } }), 'initiator.ask must be a schema'],
    [() => fromSession({ receives: { price: seller.quote } }), 'List it under its own name'],
    [() => seller.quote.or(z.object({})), 'must be a message of a conversation'],
  ])('is refused where it is wrongly defined: %#', (define, said) => {
    expect(define).toThrow(said);
  });
});

describe('askEach', () => {
  const MINUTE_MS = 60_000;
  const asking = (steps) =>
    steps.askEach('bids', z.int(), ({ input }) => ({ peers: input, payload: 'tea' }), { timeoutMs: MINUTE_MS });
  const short = ({ name }) => /O=(\w+)/.exec(name)[1];
  const summary = ({ bids }) => [
    ...bids.answered.map(({ peer, answer }) => `${short(peer)} ${answer}`),
    ...bids.unanswered.map(({ peer, error }) => `${short(peer)} ${error.code}`),
  ];

  /** Each party answers as its name says. */
  const bidding = (steps) =>
    steps
      .receive('item', z.literal('tea'))
      .invoke('pause', sleep, () => ({ ms: 2 * MINUTE_MS }), { when: ({ services }) => short(services.me) === 'Late' })
      .send('bid', ({ services }) => {
        if (short(services.me) === 'Sorry') throw new FlowError('None left.', { code: 'SOLD_OUT' });
        if (short(services.me) === 'Broken') throw new Error('A secret.');
        return { payload: short(services.me) === 'Garbled' ? 'three' : 3 };
      });

  async function start(peers, steps = (list) => asking(list).output(summary), theirs = bidding) {
    const flow = stepsFlow(steps);
    const app = defineApp({ flows: [flow], responders: [defineResponder({ flow, steps: theirs })] });
    const network = await testNetwork({ parties: ['Acme', ...peers], notaries: [], apps: [app] });
    if (peers.includes('Down')) await network.crash('Down');
    if (peers.includes('Bare')) await network.restart('Bare', { apps: [] });
    const { id } = await network.node('Acme').start(flow, peers);
    await network.settle();
    return { network, result: async () => network.until((await network.node('Acme').flows.get(id)).result) };
  }

  test('goes on as soon as each peer has answered or failed, and says why of each', async () => {
    const { network, result } = await start(['Sorry', 'Bolt', 'Broken', 'Garbled', 'Bare', 'Cove']);
    const failed = ['Sorry SOLD_OUT', 'Broken PEER_FAILED', 'Garbled PAYLOAD_INVALID', 'Bare NO_RESPONDER'];
    expect(await result()).toEqual(['Bolt 3', 'Cove 3', ...failed]);
    expect([network.now(), await network.unfinished()]).toEqual(['2030-01-01T00:00:00.000Z', []]);
  });

  test('keeps its answers and its time through an eviction and a crash, and asks once', async () => {
    const { network, result } = await start(['Down', 'Bolt']);
    await network.advance(MINUTE_MS / 2);
    await network.crash('Acme');
    await network.restart('Acme');
    expect(await result()).toEqual(['Bolt 3', 'Down RECEIVE_TIMEOUT']);
    expect(network.now()).toBe('2030-01-01T00:01:00.000Z');
    await network.restart('Down');
    await network.advance(10 * MINUTE_MS);
    expect(network.messages.filter(({ payload }) => payload === 'tea')).toHaveLength(2);
    expect(await network.unfinished()).toEqual([]);
  });

  test('counts a peer that comes back in time', async () => {
    const { network, result } = await start(['Down']);
    await network.advance(10_000);
    await network.restart('Down');
    expect(await result()).toEqual(['Down 3']);
  });

  test('drops an answer that comes late, and goes on with a session that answered', async () => {
    const { network, result } = await start(
      ['Bolt', 'Cove'],
      (steps) =>
        asking(steps)
          .invoke('think', sleep, () => ({ ms: 10 * MINUTE_MS }))
          .sendAndReceive('parcel', z.string(), ({ bids }) => ({ session: bids.answered[0].session, payload: 'buy' }))
          .output((variables) => [...summary(variables), variables.parcel]),
      (steps) =>
        steps
          .receive('item', z.string())
          .invoke('pause', sleep, () => ({ ms: 1_000 }))
          .sendAndReceive('order', z.string(), () => ({ payload: 3 }))
          .send('ship', () => ({ payload: 'parcel' })),
    );
    network.partition('Bolt');
    await network.advance(2 * MINUTE_MS);
    network.heal();
    expect(await result()).toEqual(['Cove 3', 'Bolt RECEIVE_TIMEOUT', 'parcel']);
    const [late] = (await network.node('Bolt').flows.list()).flows;
    expect(late.error).toMatchObject({ code: 'RECEIVE_TIMEOUT', message: expect.stringContaining('went on without') });
    expect(await network.unfinished()).toEqual([]);
  });

  test('takes open sessions, and only waits if there is no payload', async () => {
    const { result } = await start(['Bolt', 'Late'], (steps) =>
      steps
        .open('bolt', () => 'Bolt')
        .open('late', () => 'Late')
        .send('ask', ({ bolt, late }) => ({ session: [bolt, late], payload: 'tea' }))
        .invoke('bids', askEach(z.int()), ({ bolt, late }) => ({ peers: [late, bolt], timeoutMs: MINUTE_MS }))
        .output(summary),
    );
    expect(await result()).toEqual(['Bolt 3', 'Late RECEIVE_TIMEOUT']);
  });

  test('ends at once with no peers', async () => {
    expect(await (await start([])).result()).toEqual([]);
  });

  test.each([
    [{ peers: ['Acme', 'Nobody'] }, 'Nobody'],
    [{ peers: 'Acme' }, 'needs a list'],
    [{ peers: [], timeoutMs: 1 }, 'unknown key "timeoutMs"'],
  ])('fails, having sent nothing, when asked %j', async (question, said) => {
    const { network, result } = await start([], (steps) => steps.askEach('bids', z.int(), () => question));
    expect([(await failureOf(result())).message, network.messages]).toEqual([expect.stringContaining(said), []]);
  });
});
