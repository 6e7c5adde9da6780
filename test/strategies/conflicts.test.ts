import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { amount, defineApp, defineFlow, finalizedTxs, FlowError, sideBySideTxStrategy } from '../../src/index.js';
import { defineTxStrategy, entrySteps } from '../../src/index.js';
import { Deal, dealEntry, dealFlow, dealResponder, deals } from '../deals.js';
import { Cash, cash, issue } from '../node/vault/bank.js';
import { failureOf, testNetwork } from '../support.js';

const all = ['Acme', 'Bolt', 'Cove'];
const deal = dealFlow();

/** The one deal that all three share. Its text counts its updates. */
async function counter({ vault }) {
  return (await vault.query(Deal)).states.find(({ data }) => data.parties.length === 3);
}

async function count(services) {
  const { ref, data } = await counter(services);
  return dealEntry({ parties: all, text: String(Number(data.text) + 1), spend: ref }, services);
}

async function open(options, responder = {}) {
  const flow = defineFlow({
    name: 'test.update',
    input: z.any(),
    outputConverter: finalizedTxs(),
    conflictRetries: 3,
    ...options,
  });
  const appOf = (own) =>
    defineApp({
      contracts: [deals, cash],
      flows: [deal, issue, own],
      responders: [dealResponder(), dealResponder({ flow, ...responder })],
    });
  const network = await testNetwork({ apps: [appOf(flow)] });
  await network.run('Acme', deal, [{ parties: all, text: '0' }]);
  const texts = async (name) => (await network.node(name).vault.query(Deal)).states.map(({ data }) => data.text).sort();
  /** Updates the counter, and gives the state that was. */
  const stale = async () => {
    const old = await counter(network.node('Acme'));
    await network.run('Bolt', deal, [{ parties: all, text: String(Number(old.data.text) + 1), spend: old.ref }]);
    return old;
  };
  return { network, flow, texts, stale, appOf };
}

const note = (text, services) => dealEntry({ parties: ['Acme'], text }, services);

describe('a flow with conflictRetries', () => {
  it.each([undefined, sideBySideTxStrategy()])('never repeats an entry that is final', async (txStrategy) => {
    const indexes = [];
    const { network, flow, texts, stale } = await open({
      txStrategy,
      afterEntry: ({ index }) => indexes.push(index),
      inputConverter: async ({ input, services, earlier }) => [
        await note('first', services),
        earlier ? await count(services) : await dealEntry({ parties: all, text: '1', spend: input }, services),
        await note('last', services),
      ],
    });
    const txs = await network.run('Acme', flow, (await stale()).ref);
    expect(txs.map(({ tx }) => tx.outputs[0].data.text)).toEqual(['first', '2', 'last']);
    expect(await texts('Acme')).toEqual(['2', 'first', 'last']);
    expect(indexes.sort()).toEqual([0, 1, 2]);
  });

  it.each([[['other', 'again']], [['again']]])('gives up if the entries come back as %j', async (again) => {
    const { network, flow, texts, stale } = await open({
      inputConverter: async ({ input, services, earlier }) =>
        earlier
          ? Promise.all(again.map((text) => note(text, services)))
          : [await note('first', services), await dealEntry({ parties: all, text: '1', spend: input }, services)],
    });
    const error = await failureOf(network.run('Acme', flow, (await stale()).ref));
    expect(error).toMatchObject({ code: 'NOTARY_CONFLICT', details: { entry: 2, final: [{ entry: 1 }] } });
    expect(error.message).toContain('It was not tried again');
    expect(await texts('Acme')).toEqual(['1', 'first']);
  });

  it('waits until the vault shows a reference consumed, across a restart, and selects its coins again', async () => {
    const read = [];
    const { network, flow } = await open({
      async inputConverter({ services }) {
        const reference = await counter(services);
        const { coins } = await services.vault.selectCoins(Cash, { amount: amount(5, 'JPY') });
        read.push(reference.data.text);
        const tx = services
          .transaction()
          .addInput(...coins)
          .addReference(reference);
        return tx.addOutput(Cash, coins[0].data).addCommand(cash.commands.Move);
      },
    });
    await network.run('Acme', issue, [5]);
    const { ref } = await counter(network.node('Acme'));
    network.pause();
    await network.node('Bolt').start(deal, [{ parties: all, text: '1', spend: ref }]);
    const isNotFinalForAcme = ({ to, from, payload }) =>
      !(to.name.includes('Acme') && from.name.includes('Bolt') && JSON.stringify(payload ?? '').includes('final'));
    while (await network.step(isNotFinalForAcme));
    const { id } = await network.node('Acme').start(flow, null);
    while (await network.step(isNotFinalForAcme));
    await network.restart('Acme');
    await network.advance(10_000);
    expect(read).toEqual(['0']);
    await network.resume();
    await network.until((await network.node('Acme').flows.get(id)).result, 1_000);
    expect(read).toEqual(['0', '1']);
  });

  it('fails with the conflict after its last retry, also with a strategy that was provided', async () => {
    let attempts = 0;
    const { network, flow, stale, appOf } = await open({
      inputConverter: ({ input, services }) => dealEntry({ parties: all, text: '1', spend: input }, services),
    });
    const strategy = defineTxStrategy('counting', (steps) => steps.step('count', () => ++attempts).use(entrySteps.all));
    await network.restart('Acme', {
      apps: [appOf(flow.provide({ actors: { 'EXECUTE_TRANSACTIONS/txStrategy': strategy } }))],
    });
    expect((await failureOf(network.run('Acme', flow, (await stale()).ref))).code).toBe('NOTARY_CONFLICT');
    expect(attempts).toBe(4);
  });

  it("does not take a peer's word for a conflict", async () => {
    let built = 0;
    const refuse = () => Promise.reject(new FlowError('Spent.', { code: 'NOTARY_CONFLICT' }));
    const { network, flow } = await open(
      { inputConverter: ({ services }) => (built++, count(services)) },
      { checks: [refuse] },
    );
    expect([(await failureOf(network.run('Acme', flow, null))).code, built]).toEqual(['NOTARY_CONFLICT', 1]);
  });

  it('takes over a flow that was waiting before it had the option', async () => {
    const inputConverter = ({ input, services, earlier }) =>
      earlier ? count(services) : dealEntry({ parties: all, text: '1', spend: input }, services);
    const { network, flow, stale, appOf, texts } = await open({ inputConverter, conflictRetries: undefined });
    const { ref } = await stale();
    network.pause();
    const { id } = await network.node('Acme').start(flow, ref);
    await network.restart('Acme', { apps: [appOf(dealFlow({ name: flow.name, inputConverter, conflictRetries: 1 }))] });
    await network.resume();
    await network.until((await network.node('Acme').flows.get(id)).result);
    expect(await texts('Cove')).toEqual(['2']);
  });

  it.each([-1, 1.5, Infinity, true])('is refused with %s', (conflictRetries) => {
    expect(() => dealFlow({ conflictRetries })).toThrow('needs a whole number from 0 as its conflictRetries');
  });
});
