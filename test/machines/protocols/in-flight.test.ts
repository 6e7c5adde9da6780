import { expect, test } from 'vitest';
import { createMachine, setup } from 'xstate';
import { z } from 'zod';
import { acceptProposal, collectSignatures, defineApp, defineFlow } from '../../../src/index.js';
import {
  finalize,
  receiveFinality,
  receiveProposal,
  signInitialTx,
  transact,
  waitForEvent,
} from '../../../src/index.js';
import { Deal, dealEntry, dealFlow, dealResponder, deals } from '../../deals.js';
import { failureOf, testNetwork } from '../../support.js';

const HOUR_MS = 3_600_000;
const both = { parties: ['Acme', 'Bolt'] };
const livesOn = (steps) => steps.invoke('person', waitForEvent('go', z.object({})));

const signed = (steps) =>
  steps
    .step('entry', ({ input, services }) => dealEntry({ ...both, text: 'second', ...input }, services))
    .invoke('tx', signInitialTx, ({ entry }) => ({ builder: entry.builder }))
    .open('bolt', () => 'Bolt')
    .invoke('full', collectSignatures, ({ tx, bolt }) => ({ tx, sessions: [bolt] }));
const finality = ({ full, bolt }) => ({ tx: full, sessions: [bolt] });

/** A network with one deal, and a flow of these steps that replaces it. */
async function replacing(steps, responder = {}) {
  const [first, second] = [dealFlow(), defineFlow({ name: 'test.second', input: z.any(), steps })];
  const responders = [dealResponder(), dealResponder({ flow: second, ...responder })];
  const network = await testNetwork({ apps: [defineApp({ contracts: [deals], flows: [first, second], responders })] });
  const [tx] = await network.run('Acme', first, [{ ...both, text: 'first' }]);
  const texts = (name) =>
    network
      .node(name)
      .vault.query(Deal)
      .then(({ states }) => states.map(({ data }) => data.text));
  return {
    network,
    spend: tx.outputs[0].ref,
    first,
    start: (input = { spend: tx.outputs[0].ref }) => network.node('Acme').start(second, input),
    vaults: async () => [await texts('Acme'), await texts('Bolt')],
  };
}

const impatient = setup({ actors: { finalize } }).createMachine({
  context: ({ input }) => input,
  initial: 'final',
  states: {
    final: { invoke: { src: 'finalize', input: ({ context }) => context, onDone: 'over' }, after: { 20_000: 'over' } },
    over: { type: 'final' },
  },
});

const faulty = createMachine({
  context: ({ input }) => input,
  invoke: { src: finalize, input: ({ context }) => context },
  after: { 20_000: { actions: () => JSON.parse('{') } },
});

test.each([
  ['a timeout of its step', (body) => body.invoke('final', finalize, finality, { timeoutMs: 20_000 }), true],
  ['an action that throws above it', (body) => body.invoke('final', faulty, finality), true],
  ['a plain machine that leaves its state', (body) => body.invoke('final', impatient, finality), undefined],
])('a transaction is settled when %s stops finalize, and the flow lives on', async (_, body, ledgerChanged) => {
  let caught;
  const { network, start, vaults } = await replacing((steps) =>
    livesOn(
      signed(steps).try('attempt', body, (handler) => handler.step('note', ({ error }) => void (caught = error))),
    ),
  );
  network.partition('Notary');
  const run = await start();
  await network.advance(10_000);
  await network.restart('Acme');
  await network.advance(15_000);
  network.heal();
  await network.advance(HOUR_MS);
  expect(await vaults()).toEqual([['second'], ['second']]);
  expect((await run.info().catch(async () => (await network.node('Acme').flows.get(run.id)).info())).status).toBe(
    'running',
  );
  expect(caught?.ledgerChanged).toBe(ledgerChanged);
});

test('a held flow leaves its transaction to the node, and ends well when it is retried', async () => {
  const { network, start, vaults } = await replacing((steps) => signed(steps).invoke('final', finalize, finality));
  network.partition('Notary');
  const run = await start();
  await network.settle();
  expect(await run.hold()).toBe(true);
  network.heal();
  await network.advance(HOUR_MS);
  expect(await vaults()).toEqual([['second'], ['second']]);
  await run.retry();
  await network.until(run.result);
  await network.advance(HOUR_MS);
  expect(await network.unfinished()).toEqual([]);
});

test.each([
  ['in flight', undefined, 'Notary'],
  ['before it hears of an issuance', {}, 'Acme'],
])('a responder that stops waiting %s, and lives on, still gets the transaction', async (_, input, cut) => {
  const steps = (list) =>
    livesOn(
      list
        .invoke('proposal', receiveProposal, ({ session }) => ({ session }))
        .invoke('accept', acceptProposal, ({ proposal }) => ({ proposal }))
        .try(
          'attempt',
          (body) => body.invoke('final', receiveFinality, ({ session }) => ({ session }), { timeoutMs: 5_000 }),
          (handler) => handler.step('ignore', () => undefined),
        ),
    );
  const { network, start, vaults } = await replacing((list) => signed(list).invoke('final', finalize, finality), {
    strategy: undefined,
    steps,
  });
  const stop = network.intercept(({ from, payload }) =>
    from.key === network.party(cut).key && ['final', 'notarised'].includes(payload?.type) ? [] : undefined,
  );
  await start(input);
  await network.advance(10_000);
  stop();
  await network.advance(HOUR_MS);
  const [acme, bolt] = await vaults();
  expect(acme).toContain('second');
  expect(bolt).toEqual(acme);
});

test("a handler's error has ledgerChanged only if the body of its own try changed the ledger", async () => {
  const seen = [];
  const attempt = (steps, name, entry, more = (body) => body) =>
    steps.try(
      name,
      (body) =>
        more(
          body
            .step('entry', ({ input, services }) => dealEntry({ ...both, ...entry(input) }, services))
            .invoke('tx', transact(), (args) => args.entry),
        ),
      (handler) => handler.step('note', ({ error }) => void seen.push([name, error.code, error.ledgerChanged])),
    );
  const thenFails = (body) => livesOn(body).step('oops', () => JSON.parse('{'));
  const { network, start } = await replacing((steps) =>
    steps
      .use((list) => attempt(list, 'paid', ({ spend }) => ({ text: 'second', spend }), thenFails))
      .use((list) => attempt(list, 'refused', () => ({ text: 'not Bolt' }))),
  );
  const { id } = await start();
  await network.advance(10_000);
  await network.restart('Acme');
  await network.send('Acme', { type: 'go' });
  await network.until((await network.node('Acme').flows.get(id)).result);
  expect(seen).toEqual([
    ['paid', 'UNEXPECTED_ERROR', true],
    ['refused', 'REQUIREMENT_FAILED', undefined],
  ]);
});

test("the notary's refusal has changed no ledger", async () => {
  let caught;
  const { network, start, first, spend } = await replacing((steps) =>
    livesOn(signed(steps)).try(
      'attempt',
      (body) => body.invoke('final', finalize, finality),
      (handler) => handler.step('note', ({ error }) => void (caught = error)),
    ),
  );
  const run = await start();
  await network.settle();
  await network.run('Bolt', first, [{ ...both, text: 'rival', spend }]);
  await network.send('Acme', { type: 'go' });
  await network.until(run.result);
  expect(caught.code).toBe('NOTARY_CONFLICT');
  expect(caught.ledgerChanged).toBeUndefined();
});

test('the settling flow is killed only by force, and says what that risks', async () => {
  const { network, start } = await replacing((steps) => signed(steps).invoke('final', finalize, finality));
  network.partition('Notary');
  const run = await start();
  await network.settle();
  await run.kill();
  const { flows } = await network.node('Acme').flows.list({ name: 'partiture.settle' });
  const settling = await network.node('Acme').flows.get(flows[0].id);
  expect(await failureOf(settling.kill())).toMatchObject({
    code: 'FORCE_REQUIRED',
    message: expect.stringMatching(/vaults/),
  });
  expect((await settling.info()).status).toBe('running');
  expect(await settling.kill({ force: true })).toBe(true);
});
