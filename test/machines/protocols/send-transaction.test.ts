import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { defineFlow, receiveTransaction, requireThat, sendTransaction } from '../../../src/index.js';
import { signInitialTx, typeCheckingResponder } from '../../../src/index.js';
import { failureOf } from '../../support.js';
import { Item, itemBuilder, itemNetwork, sessionId, tamper } from './items.js';

const sendRecorded = (steps) =>
  steps
    .step('tx', ({ input, services }) => services.findTransaction(input.id))
    .invoke('SEND', sendTransaction, ({ peer, tx }) => ({ session: peer, tx }));

const receiving =
  (options = {}) =>
  (steps) =>
    steps.invoke('received', receiveTransaction, ({ session }) => ({ session, ...options }));

async function chainOf(put, length) {
  const txs = [await put('Acme', { text: 'v0' })];
  while (txs.length < length) txs.push(await put('Acme', { text: `v${txs.length}`, spend: txs.at(-1).outputs }));
  return txs;
}

describe('a final transaction', () => {
  it.each([
    ['all', ['v2'], true],
    [undefined, [], true],
    ['none', [], false],
  ])('with record: %s comes with its back-chain, and shows %j', async (record, shown, recorded) => {
    const { network, put, talk, texts, answerOf } = await itemNetwork({
      ours: sendRecorded,
      theirs: receiving({ record }),
    });
    const [first, , last] = await chainOf(put, 3);
    await talk('Acme', { to: 'Bolt', id: last.id });
    expect(await texts('Bolt', { status: 'all' })).toEqual(shown);
    expect(await network.node('Bolt').findTransaction(first.id)).toBeDefined();
    expect((await network.node('Bolt').findTransaction(last.id)) !== undefined).toBe(recorded);
    const { output } = await answerOf('Bolt');
    expect([output.final, output.tx.inputsOf(Item)[0].text]).toEqual([true, 'v1']);
  });

  it("must pass the responder's checks", async () => {
    const { network, put, talk } = await itemNetwork({
      ours: sendRecorded,
      theirs: receiving({ record: 'all' }),
      listener: { checks: [() => requireThat('we watch this peer', false)] },
    });
    const { id } = await put('Acme');
    expect((await failureOf(talk('Acme', { to: 'Bolt', id }))).message).toContain('we watch this peer');
    expect(await network.node('Bolt').findTransaction(id)).toBeUndefined();
  });

  it("is refused without the notary's signature", async () => {
    const { network, put, talk } = await itemNetwork({ ours: sendRecorded, theirs: receiving() });
    const [, { id }] = await chainOf(put, 2);
    tamper(network, 'propose', (payload) => ({ ...payload, tx: { ...payload.tx, notarySignature: undefined } }));
    expect((await failureOf(talk('Acme', { to: 'Bolt', id }))).code).toBe('SIGNATURES_MISSING');
  });

  it('gives an observer the same vault in every order of delivery', async () => {
    const orders = ['012', '021', '102', '120', '201', '210'];
    const { put, talk, states } = await itemNetwork({
      parties: ['Acme', ...orders.map((order) => `Watcher${order}`)],
      ours: sendRecorded,
      listener: { strategy: typeCheckingResponder(Item) },
    });
    const [unreported, ...txs] = await chainOf(put, 4);
    for (const order of orders) {
      for (const at of [...order, order[0]]) await talk('Acme', { to: `Watcher${order}`, id: txs[Number(at)].id });
      const seen = await states(`Watcher${order}`, { status: 'all', sort: ['text'] });
      expect(seen.map(({ data, ours, consumedBy }) => [data.text, ours, consumedBy])).toEqual([
        ['v1', false, txs[1].id],
        ['v2', false, txs[2].id],
        ['v3', false, undefined],
      ]);
      expect(seen.map(({ ref }) => ref)).not.toContain(unreported.outputs[0].ref);
    }
  });

  it("reaches an entry's observer only once it is final", async () => {
    const { put, texts, sentTo } = await itemNetwork();
    const [first] = await chainOf(put, 1);
    await put('Acme', { holders: ['Acme', 'Bolt'], text: 'shared', spend: first.outputs, observers: ['Cove'] });
    expect(sentTo('Cove')[0].payload).toMatchObject({ final: true, tx: { notarySignature: expect.any(String) } });
    expect(await texts('Cove', { ours: false })).toEqual(['shared']);
  });
});

describe('a transaction that is not final', () => {
  const sendDraft = (steps) =>
    steps
      .invoke('tx', signInitialTx, ({ input, services }) => ({ builder: itemBuilder(services, input) }))
      .invoke('SEND', sendTransaction, ({ peer, tx, input }) => ({ session: peer, tx, partlySigned: input.allow }))
      .output(({ tx }) => tx.id);

  it.each([
    [['Acme', 'Bolt'], 1],
    [['Acme'], 0],
  ])('signed by %j is shown, not recorded', async (signers, missing) => {
    const theirs = receiving({ partlySigned: true, record: 'all' });
    const { network, talk, answerOf } = await itemNetwork({ ours: sendDraft, theirs });
    const id = await talk('Acme', { to: 'Bolt', allow: true, holders: ['Acme', 'Bolt'], signers });
    const { output } = await answerOf('Bolt');
    expect([output.signed.id, output.final, output.signed.missingSigners.length]).toEqual([id, false, missing]);
    expect(await network.node('Bolt').findTransaction(id)).toBeUndefined();
  });

  it.each([
    [false, true],
    [true, false],
  ])('needs both sides to allow it (sender %s, receiver %s)', async (allow, partlySigned) => {
    const { talk } = await itemNetwork({ ours: sendDraft, theirs: receiving({ partlySigned }) });
    expect((await failureOf(talk('Acme', { to: 'Bolt', allow }))).code).toBe('TRANSACTION_NOT_FINAL');
  });
});

describe('mayServe', () => {
  const mayServe = ({ tx }) => tx.statesOf(Item)[0].data.text !== 'v0';

  it('withholds an ancestor, but not from a peer that has no need of it', async () => {
    const { network, put, talk, sentTo } = await itemNetwork({
      ours: sendRecorded,
      theirs: receiving(),
      talker: { mayServe },
    });
    const [first, , last] = await chainOf(put, 3);
    expect((await failureOf(talk('Acme', { to: 'Bolt', id: last.id }))).code).toBe('NOT_SERVED');
    expect(JSON.stringify(sentTo('Bolt'))).not.toContain('"v0"');
    await talk('Acme', { to: 'Bolt', id: first.id });
    await talk('Acme', { to: 'Bolt', id: last.id });
    expect(await network.node('Bolt').findTransaction(last.id)).toBeDefined();
  });

  it('holds within a subflow', async () => {
    const inner = defineFlow({
      name: 'test.inner',
      input: z.any(),
      steps: (steps) => sendRecorded(steps.let(({ input }) => ({ peer: input.peer }))),
    });
    const { put, talk } = await itemNetwork({
      ours: (steps) => steps.subflow('inner', inner, ({ input, peer }) => ({ ...input, peer })),
      theirs: receiving(),
      talker: { mayServe },
    });
    const [, { id }] = await chainOf(put, 2);
    expect((await failureOf(talk('Acme', { to: 'Bolt', id }))).code).toBe('NOT_SERVED');
  });

  it('is passed by for a notarisation, and not for a notary as a peer', async () => {
    const { put, talk } = await itemNetwork({
      notaries: [{ name: 'Notary', validating: true }, 'Blind'],
      flow: { mayServe: () => false },
      ours: sendRecorded,
      theirs: receiving(),
      talker: { mayServe },
    });
    const [, { id, notarySignature }] = await chainOf(put, 2);
    expect(notarySignature).toBeDefined();
    expect((await failureOf(talk('Acme', { to: 'Blind', id }))).code).toBe('NOT_SERVED');
  });
});

describe('resolving', () => {
  it('serves nothing that is no ancestor', async () => {
    const { network, put, talk, sentTo } = await itemNetwork({ ours: sendRecorded, theirs: receiving() });
    const secret = await put('Acme', { text: 'secret' });
    const [, { id }] = await chainOf(put, 2);
    tamper(network, 'fetch', (payload) => ({ ...payload, ids: [secret.id] }));
    expect((await failureOf(talk('Acme', { to: 'Bolt', id }))).code).toBe('NOT_SERVED');
    expect(JSON.stringify(sentTo('Bolt'))).not.toContain('secret');
  });

  it.each([
    ['in the wrong order', (txs) => txs.toReversed(), 'PROTOCOL_VIOLATED'],
    ['with one twice', (txs) => [txs[0], ...txs], 'PROTOCOL_VIOLATED'],
    ['with other data', (txs) => JSON.parse(JSON.stringify(txs).replace('"v0"', '"v9"')), 'SIGNATURE_INVALID'],
    ['not notarised', (txs) => txs.map((tx) => ({ ...tx, notarySignature: undefined })), 'SIGNATURES_MISSING'],
  ])('stores nothing of a batch %s', async (_, change, code) => {
    const { network, put, talk } = await itemNetwork({ ours: sendRecorded, theirs: receiving() });
    const txs = await chainOf(put, 3);
    tamper(network, 'transactions', (payload) => ({ ...payload, txs: change(payload.txs) }));
    expect((await failureOf(talk('Acme', { to: 'Bolt', id: txs[2].id }))).code).toBe(code);
    for (const { id } of txs) expect(await network.node('Bolt').findTransaction(id)).toBeUndefined();
  });

  it('fetches a shared ancestor once, and the maker of a reference too', async () => {
    const { put, talk, sentTo } = await itemNetwork({ ours: sendRecorded, theirs: receiving() });
    const root = await put('Acme', { change: (tx, { me }) => tx.addOutput(Item, { holders: [me], text: 'second' }) });
    const [left, right] = await Promise.all(root.outputs.map((state) => put('Acme', { spend: [state] })));
    const { id } = await put('Acme', { spend: left.outputs, change: (tx) => tx.addReference(...right.outputs) });
    await talk('Acme', { to: 'Bolt', id });
    await talk('Acme', { to: 'Bolt', id });
    expect(sentTo('Bolt').flatMap(({ payload }) => payload?.txs?.length ?? [])).toEqual([3]);
  });

  it('takes no back-chain from a peer that settles what this node never accepted', async () => {
    const { network, put, texts } = await itemNetwork();
    const [first, last] = await chainOf(put, 2);
    const header = {
      session: sessionId(1),
      seq: 0,
      flow: 'partiture.settle',
      version: 1,
      openedAt: Date.parse(network.now()),
    };
    const payload = { type: 'propose', tx: last.toJSON(), role: 'participant', sign: [], identities: [], final: true };
    await network.inject({ from: network.party('Acme'), to: network.party('Bolt'), header, payload });
    expect(network.transcript().at(-1)).toBe('Bolt -> Acme: error NEVER_ACCEPTED');
    expect([await network.node('Bolt').findTransaction(first.id), await texts('Bolt')]).toEqual([undefined, []]);
  });
});
