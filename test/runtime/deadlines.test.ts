import { describe, expect, it } from 'vitest';
import { createMachine } from 'xstate';
import { z } from 'zod';
import * as api from '../../src/index.js';
import { defineApp, defineFlow, defineResponder, typeCheckingResponder, waitForEvent } from '../../src/index.js';
import { Deal, dealEntry, dealFlow, dealNetwork, dealResponder, deals } from '../deals.js';
import { failureOf, testNetwork } from '../support.js';

const HOUR = 3_600_000;
const all = ['Acme', 'Bolt', 'Cove'];
const go = waitForEvent('go', z.object({}));
const review = (steps) => steps.invoke('go', go).output(() => true);
const reviewing = { strategy: typeCheckingResponder(Deal, { review }) };

/** How a party's latest flow stands: its status, or the code with which it failed. */
async function outcome(network, name: string, flow?: string) {
  const { flows } = await network.node(name).flows.list({ name: flow, limit: 1 });
  return flows[0]?.error?.code ?? flows[0]?.status;
}

const answer = (network, name: string) => outcome(network, name, 'test.deal.responder');

/** Entries with `forMs` have a time window. The flow locks what it spends. */
const timed = {
  input: z.array(z.any()),
  inputConverter: ({ input, services }) =>
    Promise.all(
      input.map(async ({ forMs, ...given }) => {
        const entry = await dealEntry({ text: 'deal', ...given }, services);
        if (given.spend) await services.vault.lock({ ref: given.spend });
        if (forMs) entry.builder.setTimeWindow({ until: Date.parse(services.now()) + forMs });
        return entry;
      }),
    ),
};

async function withDeal({ flow = {}, ...options } = {}) {
  const { network, flow: deal, texts } = await dealNetwork({ flow: { ...timed, ...flow }, ...options });
  const [tx] = await network.run('Acme', deal, [{ parties: ['Acme'], text: 'old' }]);
  const locked = () => network.node('Acme').vault.count(Deal, { locked: true });
  return { network, deal, texts, locked, spend: `${tx.id}:0` };
}

describe.each([
  ['a deadline', 'DEADLINE_PASSED', { deadline: HOUR }, {}],
  ['a time window', 'TIME_WINDOW_CLOSED', {}, { forMs: HOUR }],
])('%s', (_, code, options, window) => {
  async function begin(settings = {}, before = async (_network) => undefined) {
    const made = await withDeal(settings);
    await before(made.network);
    const run = await made.network
      .node('Acme')
      .start(made.deal, [{ parties: all, spend: made.spend, ...window }], options);
    await made.network.settle();
    return { ...made, run };
  }

  it('fails all sides and frees the locks while a peer is down, across restarts', async () => {
    const heard = [];
    const flow = { onStrategyFailure: ({ error }) => heard.push(error.code) };
    const { network, locked } = await begin({ flow }, (network) => network.crash('Cove'));
    await network.advance(HOUR / 2);
    await network.restart('Acme');
    await network.advance(HOUR / 2 - 1);
    expect([await outcome(network, 'Acme'), await locked()]).toEqual(['running', 1]);
    await network.advance(1);
    expect([await outcome(network, 'Acme'), await answer(network, 'Bolt'), await locked()]).toEqual([code, code, 0]);
    expect(heard).toEqual([code]);
    await network.restart('Cove');
    await network.advance(60_000);
    expect(await answer(network, 'Cove')).toBe(code);
  });

  it('ends a review by itself while the initiator is down, and the initiator when it is back', async () => {
    const { network, locked } = await begin({ responder: reviewing });
    await network.send('Bolt', { type: 'go' });
    await network.crash('Acme');
    await network.advance(HOUR);
    // Bolt has signed, so it first waits to hear whether the transaction went in flight.
    expect([await answer(network, 'Bolt'), await answer(network, 'Cove')]).toEqual(['running', code]);
    await network.advance(30_000);
    expect(await answer(network, 'Bolt')).toBe(code);
    await network.restart('Acme');
    await network.settle();
    expect([await outcome(network, 'Acme'), await locked()]).toEqual([code, 0]);
  });

  it('leaves a transaction in flight to the notary', async () => {
    const { network, texts } = await begin({}, (network) => network.crash('Notary'));
    await network.advance(2 * HOUR);
    expect(await network.unfinished()).toHaveLength(3);
    await network.restart('Notary');
    await network.advance(HOUR);
    const ending = 'forMs' in window ? code : 'completed';
    expect(await Promise.all(all.map((name) => outcome(network, name)))).toEqual([ending, ending, ending]);
    expect(await texts('Cove')).toEqual('forMs' in window ? [] : ['deal']);
  });

  it.each([
    ['is down', 'completed'],
    ['is cut off', code],
  ])('keeps vaults alike when a responder that has signed %s as the others go on', async (fault, ending) => {
    const { network, run, texts } = await begin({ responder: reviewing });
    await network.send('Bolt', { type: 'go' });
    if (fault === 'is down') await network.crash('Bolt');
    else network.partition('Bolt');
    await network.send('Cove', { type: 'go' });
    await network.advance(2 * HOUR);
    if (fault === 'is down') await network.restart('Bolt');
    network.heal();
    await network.until(run.result);
    await network.advance(HOUR);
    expect(await Promise.all(all.map(texts))).toEqual([['deal'], ['deal'], ['deal']]);
    expect(await answer(network, 'Bolt')).toBe(ending);
  });

  it.each(['gatherSignatures', 'finalize'])('ends a flow that waits for a person before %s', async (step) => {
    const { all: _, ...parts } = api.entrySteps;
    const lifecycle = (steps) =>
      Object.entries(parts).reduce(
        (list, [name, part]) => (name === step ? list.invoke('go', go) : list).use(part),
        steps,
      );
    const { network, flow } = await dealNetwork({
      flow: { ...timed, txStrategy: api.defineTxStrategy('slow', lifecycle) },
    });
    await network.node('Acme').start(flow, [{ parties: all, ...window }], options);
    await network.advance(HOUR);
    expect(await outcome(network, 'Acme')).toBe(code);
    expect(await network.unfinished()).toEqual([]);
  });

  it('fails the entry that waits, and says which are final', async () => {
    const { network, deal, texts } = await withDeal();
    await network.crash('Cove');
    const entries = [{ parties: ['Acme', 'Bolt'], ...window }, { parties: all, ...window }, { parties: ['Acme'] }];
    const run = await network.node('Acme').start(deal, entries, options);
    const error = await failureOf(network.until(run.result));
    expect(error).toMatchObject({ code, ledgerChanged: true, details: { entry: 2, final: [{ entry: 1 }] } });
    expect(await texts('Acme')).toEqual(['old', 'deal']);
  });
});

describe('a deadline', () => {
  const idle = {
    declared: { inputConverter: () => new Promise(() => undefined), outputConverter: api.finalizedTxs() },
    steps: { steps: (steps) => steps.invoke('go', go) },
    machine: { machine: createMachine({ on: { go: {} } }) },
  };

  it.each(Object.keys(idle))('ends a flow of the form %s, by its definition or by its start', async (form) => {
    const flow = defineFlow({ name: 'idle', input: z.null(), deadline: HOUR, ...idle[form] });
    const network = await testNetwork({ parties: ['Acme'], apps: [defineApp({ flows: [flow] })] });
    const endOf = async (deadline?) => {
      const run = await network.node('Acme').start(flow, null, { deadline });
      expect((await failureOf(network.until(run.result))).code).toBe('DEADLINE_PASSED');
      return network.now().slice(11, 16);
    };
    const ends = [
      await endOf(),
      await endOf(2 * HOUR),
      await endOf('2030-01-01T05:30:00+02:00'),
      await endOf(new Date(0)),
    ];
    expect(ends).toEqual(['01:00', '03:00', '03:30', '03:30']);
  });

  it('starts no later entry, and lets one in flight finish beside one that it fails', async () => {
    const flow = {
      txStrategy: api.sideBySideTxStrategy({ concurrency: 2 }),
      continueOnFailure: true,
      outputConverter: ({ call }) => call.entries.map(({ error }) => error?.code ?? 'final'),
    };
    const { network, flow: deal } = await dealNetwork({ flow: { ...timed, ...flow } });
    await Promise.all([network.crash('Cove'), network.crash('Notary')]);
    const entries = [
      { parties: ['Acme', 'Bolt'], forMs: 9 * HOUR },
      { parties: ['Acme', 'Cove'] },
      { parties: ['Acme'] },
    ];
    const run = await network.node('Acme').start(deal, entries, { deadline: HOUR });
    await network.advance(2 * HOUR);
    await network.restart('Notary');
    expect(await network.until(run.result)).toEqual(['final', 'DEADLINE_PASSED', 'DEADLINE_PASSED']);
  });

  it('does not cut short what follows a transaction, on either side, nor keep it from an observer', async () => {
    const steps = (list) =>
      list.invoke('tx', typeCheckingResponder(Deal), ({ session }) => ({ session })).invoke('go', go);
    let finish;
    const flow = { afterAll: () => new Promise((resolve) => (finish = resolve)) };
    const {
      network,
      flow: deal,
      texts,
    } = await dealNetwork({ flow: { ...timed, ...flow }, responder: { strategy: undefined, steps } });
    await network.crash('Notary');
    const entry = { parties: ['Acme', 'Bolt'], observers: ['Cove'], forMs: 3 * HOUR };
    const run = await network.node('Acme').start(deal, [entry], { deadline: HOUR });
    await network.advance(2 * HOUR);
    await network.restart('Notary');
    await network.advance(2 * HOUR);
    finish();
    await run.result;
    expect([await answer(network, 'Bolt'), await answer(network, 'Cove')]).toEqual(['running', 'running']);
    expect(await texts('Cove')).toEqual(['deal']);
  });

  it('spares a responder whose node has got the transaction from another participant', async () => {
    const { network, deal, spend } = await withDeal();
    network.pause();
    await network.node('Acme').start(deal, [{ parties: all, spend }], { deadline: 40_000 });
    while (await network.step(({ payload }) => !JSON.stringify(payload ?? '').includes('prepare')));
    await network.advance(1_000);
    await network.step(({ to }) => to.name.includes('Cove'));
    await network.crash('Acme');
    while (await network.step(({ from }) => !from.name.includes('Acme')));
    await network.advance(31_000);
    while (await network.step(({ from }) => !from.name.includes('Acme')));
    await network.advance(HOUR);
    expect(await answer(network, 'Bolt')).toBe('completed');
  });

  it('binds a responder only while its session is open, and ends a flow whose message nobody takes', async () => {
    const tell = defineFlow({
      name: 'tell',
      input: z.string(),
      deadline: HOUR,
      steps: (steps) =>
        steps.open('peer', ({ input }) => input).send('say', ({ peer }) => ({ session: peer, payload: 1 })),
    });
    const hear = defineResponder({ flow: tell, steps: (steps) => steps.invoke('go', go) });
    const network = await testNetwork({ apps: [defineApp({ flows: [tell], responders: [hear] })] });
    await network.run('Acme', tell, 'Bolt');
    await network.crash('Cove');
    expect((await failureOf(network.run('Acme', tell, 'Cove'))).code).toBe('DEADLINE_PASSED');
    await network.advance(HOUR);
    expect(await outcome(network, 'Bolt')).toBe('running');
  });

  it("is the node's default for a responder that has none, but not for a caller's flow or the notary", async () => {
    const own = { Cove: 2 * HOUR, Dune: Infinity };
    const flow = dealFlow(timed);
    const settingsOf = ({ name }) => {
      const deadline = own[name.match(/O=(\w+)/)[1]];
      const responders = [dealResponder({ ...reviewing, deadline })];
      return { apps: [defineApp({ contracts: [deals], flows: [flow], responders })] };
    };
    const network = await testNetwork({ parties: [...all, 'Dune'], responderDeadlineMs: HOUR, settingsOf });
    const peers = ['Bolt', 'Cove', 'Dune'];
    const runs = await Promise.all(
      peers.map((peer) => network.node('Acme').start(flow, [{ parties: ['Acme', peer] }])),
    );
    const codes = () => Promise.all(runs.map(async (run) => (await run.info()).error?.code));
    await network.advance(HOUR);
    expect(await codes()).toEqual(['DEADLINE_PASSED', undefined, undefined]);
    await network.advance(9 * HOUR);
    expect(await codes()).toEqual(['DEADLINE_PASSED', 'DEADLINE_PASSED', undefined]);

    const notary = await network.restart('Notary');
    const header = { session: `${runs[0].id}.9`, seq: 0, openedAt: Date.parse(network.now()), deadlineMs: 1 };
    const [opening] = network.messages;
    await network.inject({
      ...opening,
      to: notary.me,
      payload: undefined,
      header: { ...header, flow: 'partiture.notarise', version: 1 },
    });
    await network.advance(9 * HOUR);
    expect(await outcome(network, 'Notary')).toBe('running');
  });

  it('is refused if it is neither a length of time nor a moment', async () => {
    const { network, flow } = await dealNetwork();
    for (const deadline of [0, -1, NaN, Date.UTC(2030, 1), '1h', '2030-01-01T00:00', null, new Date(NaN)]) {
      const error = await failureOf(network.node('Acme').start(flow, [], { deadline }));
      expect(error).toMatchObject({ code: 'ARGUMENT_INVALID', message: expect.stringContaining('A deadline must be') });
    }
    expect(() => dealFlow({ deadline: '1h' })).toThrow('needs as its deadline a number');
    expect(() => dealResponder({ deadline: 0 })).toThrow('needs as its deadline a number');
    expect((await failureOf(testNetwork({ responderDeadlineMs: -1 }))).code).toBe('CONFIG_INVALID');
  });
});

it.each(['a refusal', 'a timeout'])(
  'lets a flow live on past the window of a transaction that it gave up after %s',
  async (why) => {
    const flow = defineFlow({
      name: 'test.deal',
      input: z.null(),
      steps: (steps) =>
        steps
          .step('builder', async ({ services }) => {
            const { builder } = await dealEntry({ parties: ['Acme', 'Bolt'], text: 'not Bolt' }, services);
            return builder.setTimeWindow({ until: Date.parse(services.now()) + HOUR });
          })
          .try(
            'deal',
            (body) => body.invoke('tx', api.transact(), ({ builder }) => builder, { timeoutMs: 60_000 }),
            (handler) => handler.invoke('wait', api.sleep, () => ({ ms: 2 * HOUR })).output(({ error }) => error.code),
          ),
    });
    const network = await testNetwork({
      apps: [defineApp({ contracts: [deals], flows: [flow], responders: [dealResponder()] })],
    });
    if (why === 'a timeout') await network.crash('Bolt');
    expect(await network.run('Acme', flow, null)).toBe(why === 'a timeout' ? 'STEP_TIMEOUT' : 'REQUIREMENT_FAILED');
  },
);
