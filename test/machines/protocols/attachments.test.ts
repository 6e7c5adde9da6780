import { expect, it } from 'vitest';
import { failureOf } from '../../support.js';
import { itemNetwork, tamper } from './items.js';

const file = (length, fill = 'contract text ') => Buffer.alloc(length, fill);
const naming = (hash, spec = {}) => ({ holders: ['Acme', 'Bolt'], change: (tx) => tx.addAttachment(hash), ...spec });
const chunks = (network) => network.transcript().filter((line) => line.endsWith(': chunk')).length;

it.each([
  [0, 1],
  [10_000, 1],
  [25_000, 3],
])('sends %i bytes in %i chunks, once, before the checks run', async (length, count) => {
  const read: unknown[] = [];
  const check = async ({ tx, services }) => void read.push((await services.attachments.get(tx.attachments[0])).length);
  const { network, put } = await itemNetwork({ limits: { messageBytes: 20_000 }, responder: { checks: [check] } });
  const hash = await network.node('Acme').attachments.add(file(length));
  await put('Acme', naming(hash));
  await put('Acme', naming(hash));
  expect(file(length).equals((await network.node('Bolt').attachments.get(hash))!)).toBe(true);
  expect([read, chunks(network)]).toEqual([[length, length], count]);
});

it('goes on with a download after a crash', async () => {
  const { network, start } = await itemNetwork({ limits: { messageBytes: 20_000 } });
  const hash = await network.node('Acme').attachments.add(file(35_000));
  network.pause();
  const run = await start('Acme', naming(hash));
  while (chunks(network) < 3) await network.step();
  await network.crash('Bolt');
  await network.restart('Bolt');
  await network.resume();
  await network.until(run.result);
  expect([(await network.node('Bolt').attachments.get(hash))?.length, chunks(network)]).toEqual([35_000, 4]);
});

it("brings an ancestor's attachments to a newcomer, an observer and a validating notary, and no others", async () => {
  const { network, put } = await itemNetwork({ notaries: [{ name: 'Notary', validating: true }] });
  const hashes = await Promise.all([1, 2, 3].map((length) => network.node('Acme').attachments.add(file(length))));
  const first = await put('Acme', naming(hashes[0], { holders: ['Acme'] }));
  await put('Acme', naming(hashes[1], { spend: first.outputs, observers: ['Cove'] }));
  for (const name of ['Bolt', 'Cove', 'Notary']) {
    const held = await Promise.all(hashes.map((hash) => network.node(name).attachments.get(hash)));
    expect(held.map((bytes) => bytes?.length)).toEqual([1, 2, undefined]);
  }
});

it('serves none that the transaction does not name', async () => {
  const { network, put } = await itemNetwork();
  const [named, secret] = await Promise.all([1, 2].map((length) => network.node('Acme').attachments.add(file(length))));
  tamper(network, 'fetchChunk', (payload) => ({ ...payload, hash: secret }));
  expect((await failureOf(put('Acme', naming(named)))).code).toBe('NOT_SERVED');
  expect(chunks(network)).toBe(0);
});

it.each([
  ['other bytes', { base64: file(300, 'x').toString('base64') }, 'PROTOCOL_VIOLATED'],
  ['more bytes than announced', { size: 10 }, 'PROTOCOL_VIOLATED'],
  ['a trickle', { base64: 'AAAA' }, 'PROTOCOL_VIOLATED'],
  ['a size above the limit', { size: 2 ** 40 }, 'LIMIT_EXCEEDED'],
])('refuses %s', async (_, change, code) => {
  const { network, put } = await itemNetwork();
  const hash = await network.node('Acme').attachments.add(file(300));
  tamper(network, 'chunk', (payload) => ({ ...payload, ...change }));
  expect((await failureOf(put('Acme', naming(hash)))).code).toBe(code);
  expect(await network.node('Bolt').attachments.get(hash)).toBeUndefined();
});

it('signs nothing that names an attachment which this node lacks', async () => {
  const { network, put } = await itemNetwork();
  expect((await failureOf(put('Acme', naming('ab'.repeat(32))))).code).toBe('ATTACHMENT_UNKNOWN');
  expect(network.messages).toEqual([]);
});
