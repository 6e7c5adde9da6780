import assert from 'node:assert/strict';
import { authoriseUpgrade, changeNotary, createLocalNetwork, txIdOf, upgradeStates } from 'partiture-ts';
import { heading, quietly, show } from '../show.js';
import cookbook from './app.js';
import { Note, TaggedNote } from './contract.js';
import { writeDiary, writeToAll } from './declared.js';
import { buy } from './messages.js';
import { rewrite, showNote, writeInPrivate } from './protocols.js';
import { askPrices, haggle, ping } from './sessions.js';
import { archive } from './waiting.js';

const parties = ['Acme', 'Bolt', 'Cove'];
const network = await createLocalNetwork({ parties, notaries: ['Notary', 'Zurich'], apps: [cookbook] });
const [acme, bolt, cove] = [network.node('Acme'), network.node('Bolt'), network.node('Cove')];

try {
  heading('A declared flow, and a strategy that asks an oracle');
  const [toBolt, toCove] = await show(acme, writeToAll, { to: ['Bolt', 'Cove'], text: 'Hello' });
  assert.ok(toBolt && toCove);
  await show(acme, writeDiary, { text: 'Dear diary' });

  heading('Sessions, control flow and a plain machine');
  assert.deepEqual(await show(acme, askPrices, { item: 'anvil' }), [100, 100]);
  assert.deepEqual(await show(acme, haggle, { item: 'anvil' }), { price: 90, agreed: true, version: 1 });
  assert.equal(await quietly(acme, haggle, { item: 'rocket' }), undefined);
  assert.equal(await show(acme, ping, { peer: 'Bolt' }), 'pong');
  assert.equal(await show(acme, buy, { item: 'anvil', limit: 120 }), 'P-1');
  assert.equal(await quietly(acme, buy, { item: 'anvil', limit: 80 }), 'nothing');

  heading('The protocols one by one');
  const rewritten = await show(acme, rewrite, { ref: toBolt.ref, citing: toCove.ref, with: 'Bolt', text: 'Goodbye' });
  const [note] = rewritten.statesOf(Note);
  assert.ok(note);
  await show(acme, showNote, { ref: note.ref, to: 'Cove' });
  assert.equal((await cove.vault.one(Note, { ours: false })).data.text, 'Goodbye');
  await show(acme, writeInPrivate, { to: 'Bolt', text: 'Between us' });

  heading('Waiting, and the world outside');
  // #region runs
  const input = { txId: txIdOf(note.ref) };
  const run = await acme.start(archive, input, { clientId: 'archive-1' });
  for await (const { path, status } of run.progress) if (path[0] === 'choice' && status === 'current') break;
  await run.send({ type: 'choose', copies: 2 });
  assert.equal(await run.result, 2);

  const unwanted = await acme.start(archive, input);
  await unwanted.kill();
  assert.equal((await (await acme.flows.get(unwanted.id)).info()).status, 'killed');
  // #endregion

  heading('Another notary, and a later contract');
  // #region replacing
  const moved = await show(acme, changeNotary, { refs: [note.ref], notary: 'Zurich' });
  const upgrade = { refs: moved.map(({ ref }) => ref), upgrade: 'cookbook.addTags' };
  await show(bolt, authoriseUpgrade, upgrade);
  await show(acme, upgradeStates, upgrade);
  assert.deepEqual((await bolt.vault.one(TaggedNote)).data.tags, []);
  // #endregion
} finally {
  await network.stop();
}
