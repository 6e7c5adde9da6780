import { describe, expect, test } from 'vitest';
import { FilteredTransaction } from '../../src/index.js';
import { SignedTransaction } from '../../src/ledger/transactions/signed-transaction.js';
import { Transaction } from '../../src/ledger/transactions/transaction.js';
import { Deal } from '../deals.js';
import { failureOf } from '../support.js';
import { dishonestNetwork, flipped } from './support.js';

const both = { parties: ['Acme', 'Bolt'] };
const all = { parties: ['Acme', 'Bolt', 'Cove'] };
const forged = (signatures) => signatures.map(({ key, signature }) => ({ key, signature: flipped(signature) }));

/** A transaction like another, changed, and signed by Acme alone. */
function variantOf(network, components, changes) {
  const { party, keys } = network.identity('Acme');
  const tx = Transaction.parse({ ...components, signers: [[party.key]], ...changes });
  return SignedTransaction.sign(tx, network.map.id, [keys]);
}

const saying = ({ outputs: [output] }, text) => ({ outputs: [{ ...output, data: { ...output.data, text } }] });

describe('signatures', () => {
  test('a proposal with a forged signature is not signed', async () => {
    const { deal, lie, refusalOf, carriesOn, network } = await dishonestNetwork();
    lie('Acme', 'propose', (said) => ({ ...said, tx: { ...said.tx, signatures: forged(said.tx.signatures) } }));
    await failureOf(deal('Acme', both));
    expect((await refusalOf('Bolt')).code).toBe('SIGNATURE_INVALID');
    expect(network.transcript()).not.toContain('Bolt -> Acme: accept');
    await carriesOn('Bolt');
  });

  test.each([
    ['a forged signature', (said) => forged(said.signatures), 'SIGNATURE_INVALID'],
    ['no signature', () => [], 'PROTOCOL_VIOLATED'],
    ["another party's signature", (_, { messages }) => messages[0].payload.tx.signatures, 'PROTOCOL_VIOLATED'],
  ])('an acceptance with %s fails the flow', async (_, signaturesFor, code) => {
    const { deal, lie, texts, carriesOn, network } = await dishonestNetwork();
    lie('Bolt', 'accept', (said) => ({ ...said, signatures: signaturesFor(said, network) }));
    expect(await failureOf(deal('Acme', both))).toMatchObject({ code, peer: network.party('Bolt').name });
    expect(await texts('Acme')).toEqual([]);
    await carriesOn('Acme');
  });

  test.each([
    ['forged', forged, 'SIGNATURE_INVALID'],
    ['missing', () => [], 'SIGNATURES_MISSING'],
  ])("finality with a third party's signature %s is refused, and the true one still comes", async (_, spoil, code) => {
    const { deal, lie, refusalOf, carriesOn, network } = await dishonestNetwork();
    lie('Acme', 'final', (said, { to }) =>
      to.name.includes('Bolt') ? { ...said, signatures: spoil(said.signatures) } : said,
    );
    const tx = await deal('Acme', all);
    expect((await refusalOf('Bolt')).code).toBe(code);
    await carriesOn('Bolt');
    expect((await network.node('Bolt').findTransaction(tx.id)).signatures).toEqual(tx.signatures);
  });

  test.each([
    ['forged', flipped],
    ['missing', () => undefined],
  ])("finality with the notary's signature %s sends the participant to the notary", async (_, spoil) => {
    const { deal, lie, carriesOn, network } = await dishonestNetwork();
    const first = await deal('Acme', both);
    lie('Acme', 'final', (said) => ({ ...said, notarySignature: spoil(said.notarySignature) }));
    const tx = await deal('Acme', { ...both, spend: first.outputs[0].ref });
    expect(network.transcript()).toContain('Bolt -> Notary: open partiture.notarise, notarise');
    expect((await network.node('Bolt').findTransaction(tx.id)).notarySignature).toBe(tx.notarySignature);
    await carriesOn('Bolt');
  });
});

describe('finality', () => {
  test.each([
    ['by its id', (other) => ({ type: 'final', txId: other.id, signatures: other.signatures })],
    ['whole', (tx) => ({ type: 'propose', tx, role: 'participant', sign: [], identities: [], final: true })],
  ])('another transaction, sent %s, is not recorded', async (_, messageFor) => {
    const { deal, lie, refusalOf, texts, carriesOn, network } = await dishonestNetwork();
    lie('Acme', 'final', () => {
      const { tx } = network.messages[0].payload.tx;
      return messageFor(variantOf(network, tx, saying(tx, 'swapped')));
    });
    await deal('Acme', both);
    expect((await refusalOf('Bolt')).code).toBe('PROTOCOL_VIOLATED');
    expect(await texts('Bolt')).toEqual(['deal']);
    await carriesOn('Bolt');
  });

  test('a transaction that was never accepted cannot be slipped in as a settlement', async () => {
    const { deal, refusalOf, texts, carriesOn, network } = await dishonestNetwork();
    const { tx: agreed } = await deal('Acme', both);
    const [opening] = network.messages;
    const tx = variantOf(network, agreed.components, saying(agreed.components, 'slipped in'));
    await network.inject({
      ...opening,
      header: { ...opening.header, session: `${opening.header.session}9`, flow: 'partiture.settle' },
      payload: { type: 'propose', tx, role: 'participant', sign: [], identities: [], final: true },
    });
    expect((await refusalOf('Bolt')).code).toBe('NEVER_ACCEPTED');
    expect(await texts('Bolt')).toEqual(['deal']);
    await carriesOn('Bolt');
  });

  test('a participant that signs and then falls silent does not keep the others from agreeing', async () => {
    const { deal, flow, carriesOn, network } = await dishonestNetwork();
    const { ref } = (await deal('Acme', all)).outputs[0];
    const stop = network.intercept(({ payload, to }) => {
      if (payload?.type === 'prepare' && to.name.includes('Cove')) network.partition('Cove');
    });
    const run = await network.node('Acme').start(flow, [{ ...all, spend: ref }]);
    await network.advance(120_000);
    const consumerOn = async (name) => (await network.node(name).vault.get(Deal, ref)).consumedBy;
    expect(await consumerOn('Bolt')).toBeDefined();
    expect(await consumerOn('Acme')).toBe(await consumerOn('Bolt'));

    stop();
    network.heal();
    const [tx] = await network.until(run.result);
    expect(network.transcript().filter((line) => line.includes('error PROTOCOL'))).toEqual([]);
    expect(await consumerOn('Cove')).toBe(tx.id);
    await carriesOn('Acme');
  });

  test("a peer's error cannot pass for a fault of this node's database", async () => {
    let calls = 0;
    const { deal, carriesOn, network } = await dishonestNetwork({ flow: { onStrategyFailure: () => void calls++ } });
    const error = { errorId: 'x', code: 'STORAGE_UNAVAILABLE', message: 'Try again.' };
    const stop = network.intercept(({ payload, ...message }) =>
      payload?.type === 'accept' ? { ...message, header: { ...message.header, end: true, error } } : undefined,
    );
    const failure = await failureOf(network.until(deal('Acme', both), 60_000));
    expect([failure.peer, calls]).toEqual([network.party('Bolt').name, 1]);
    stop();
    await (await network.node('Bolt').flows.get((await network.unfinished())[0].id)).kill();
    await carriesOn('Acme');
  });
});

describe('back-chains', () => {
  /** Acme alone has made and spent a state, and now offers Bolt the next one. */
  async function offerChain(prepare) {
    const world = await dishonestNetwork();
    const { deal, network } = world;
    const first = await deal('Acme', { parties: ['Acme'] });
    const second = await deal('Acme', { parties: ['Acme'], spend: first.outputs[0].ref });
    await prepare(world, first, second);
    const failure = await failureOf(deal('Acme', { ...both, spend: second.outputs[0].ref }));
    for (const { id } of [first, second]) expect(await network.node('Bolt').findTransaction(id)).toBeUndefined();
    return { ...world, failure };
  }

  test.each([
    [
      'other data',
      (signed) => ({ ...signed, tx: { ...signed.tx, ...saying(signed.tx, 'doctored') } }),
      'SIGNATURE_INVALID',
    ],
    [
      'other data, signed anew',
      ({ tx }, network) => variantOf(network, tx, saying(tx, 'doctored')),
      'PROTOCOL_VIOLATED',
    ],
    ['no signature of the notary', (signed) => ({ ...signed, notarySignature: undefined }), 'SIGNATURES_MISSING'],
    ['a forged signature', (signed) => ({ ...signed, signatures: forged(signed.signatures) }), 'SIGNATURE_INVALID'],
  ])('an ancestor with %s is refused', async (_, doctor, code) => {
    const { refusalOf, carriesOn } = await offerChain(({ lie, network }) =>
      lie('Acme', 'transactions', (said) => ({ ...said, txs: said.txs.map((tx) => doctor(tx, network)) })),
    );
    expect((await refusalOf('Bolt')).code).toBe(code);
    await carriesOn('Bolt');
  });

  test('an ancestor that is truly signed, but that its contract rejects, is refused', async () => {
    let invalid;
    const { refusalOf, carriesOn, network } = await offerChain(({ lie, network }, { tx: { components } }) => {
      invalid = variantOf(network, components, saying(components, 'forbidden'));
      const inputs = [invalid.outputs[0].ref];
      lie('Acme', 'propose', (said) => ({ ...said, sign: [], tx: variantOf(network, said.tx.tx, { inputs }) }));
      // Acme's own node would not serve it, so the double answers the request itself.
      network.intercept(({ from, to, header, payload }) => {
        if (payload?.ids?.[0] !== invalid.id) return undefined;
        const { session, openedAt } = network.messages.findLast((each) => each.header.flow).header;
        const answer = { type: 'transactions', txs: [invalid] };
        return [
          { from: to, to: from, header: { session, openedAt, seq: 1 }, payload: answer },
          { from, to, header },
        ];
      });
    });
    expect((await refusalOf('Bolt')).code).toBe('CONTRACT_REJECTED');
    expect(await network.node('Bolt').findTransaction(invalid.id)).toBeUndefined();
    await carriesOn('Bolt');
  });

  test.each([
    ['transaction', ({ id }) => ({ type: 'fetch', ids: [id], limit: 16 })],
    ['attachment', (_, hash) => ({ type: 'fetchChunk', hash, offset: 0 })],
  ])('a request for an unrelated %s is refused', async (_, requestFor) => {
    const { failure, network, carriesOn } = await offerChain(async ({ lie, deal, network }) => {
      const secret = await deal('Acme', { parties: ['Acme'], text: 'secret' });
      const hash = await network.node('Acme').attachments.add(Buffer.from('secret'));
      lie('Bolt', 'fetch', () => requestFor(secret, hash));
    });
    expect(failure.code).toBe('NOT_SERVED');
    expect(network.transcript().filter((line) => /transactions|chunk/.test(line))).toEqual([]);
    await carriesOn('Acme');
  });
});

test('a filtered transaction that hides a spent input gets no signature, and spends nothing', async () => {
  const { deal, carriesOn, refusalOf, network } = await dishonestNetwork();
  const mine = { parties: ['Acme'] };
  const [spent, unspent] = [await deal('Acme', mine), await deal('Acme', mine)].map(({ outputs }) => outputs[0].ref);
  const { tx: model } = await deal('Acme', { ...mine, spend: spent });
  const request = network.messages.find(({ payload }) => payload?.type === 'notarise');
  const { tx } = variantOf(network, model.components, { inputs: [unspent, spent] });
  const shown = { inputs: (ref) => ref === unspent, references: true, notary: true, timeWindow: true };
  await network.inject({
    ...request,
    header: { ...request.header, session: `${request.header.session}9` },
    payload: { type: 'notarise', tx: FilteredTransaction.of(tx, shown) },
  });
  expect((await refusalOf('Notary')).code).toBe('COMPONENTS_HIDDEN');
  expect(network.messages.filter(({ payload }) => payload?.type === 'notarised')).toHaveLength(1);
  expect((await deal('Acme', { ...mine, spend: unspent })).notarySignature).toBeDefined();
  await carriesOn('Acme');
});
