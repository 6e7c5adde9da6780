import { expect, test } from 'vitest';
import { KeyPair } from '../../src/ledger/keys/keys.js';
import { failureOf } from '../support.js';
import { dishonestNetwork, flipped } from './support.js';

const all = { parties: ['Acme', 'Bolt', 'Cove'], signers: ['Acme', 'Bolt'] };
const junkOf = (network, name) => ({ key: network.party(name).key, signature: '0'.repeat(128) });

test.each([
  ["a signer's receipt under another's key", 'Bolt', (_, network) => junkOf(network, 'Cove')],
  ['a forged receipt', 'Cove', ({ key, signature }) => ({ key, signature: flipped(signature) })],
  ['no receipt from a party that signs nothing', 'Cove', () => undefined],
])('%s is refused on arrival', async (_, liar, receiptFor) => {
  const { network, deal, lie, texts, carriesOn } = await dishonestNetwork();
  lie(liar, 'accept', (said) => ({ ...said, receipt: receiptFor(said.receipt, network) }));
  expect(await failureOf(deal('Acme', all))).toMatchObject({
    code: 'PROTOCOL_VIOLATED',
    peer: network.party(liar).name,
  });
  expect(await Promise.all(all.parties.map(texts))).toEqual([[], [], []]);
  await carriesOn('Cove');
});

test('junk among relayed receipts is not passed on, and hides no true one', async () => {
  const { network, flow, deal, lie, texts, flowsOf } = await dishonestNetwork();
  const first = await deal('Acme', all);
  const junk = junkOf(network, 'Cove');
  lie('Acme', 'prepare', (said) => ({ ...said, receipts: [junk, ...said.receipts] }));
  lie('Bolt', 'propose', (said) => ({ ...said, receipts: [junk, ...said.receipts] }));
  network.intercept(({ to, payload }) => (to.name.includes('Cove') && payload?.type === 'prepare' ? [] : undefined));
  await network.node('Acme').start(flow, [{ ...all, text: 'second', spend: first.outputs[0].ref }]);
  await network.settle();
  await network.crash('Acme');
  await (await network.node('Cove').flows.get((await flowsOf('Cove'))[0].id)).kill();
  await network.advance(120_000);
  expect([await texts('Bolt'), await texts('Cove')]).toEqual([['second'], ['second']]);
  const relayed = network.messages.find(
    ({ from, payload }) => from.name.includes('Bolt') && payload?.type === 'propose',
  );
  expect(relayed.payload.receipts).toEqual([{ key: junk.key, signature: expect.not.stringMatching(/^0+$/) }]);
});

test('valid signatures by keys that no command names are not kept by the hundred', async () => {
  const { network, deal, lie } = await dishonestNetwork();
  const strangers = Array.from({ length: 100 }, (_, index) => new KeyPair(new Uint8Array(32).fill(index + 1)));
  lie('Acme', 'final', (said) => {
    const statement = { purpose: 'transaction', networkId: network.map.id, subject: said.txId };
    return { ...said, signatures: [...said.signatures, ...strangers.map((pair) => pair.sign(statement))] };
  });
  const tx = await deal('Acme', all);
  expect((await network.node('Bolt').findTransaction(tx.id)).signatures).toHaveLength(3);
});
