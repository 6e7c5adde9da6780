import { expect, it } from 'vitest';
import { compositeKey, type Key } from '../../../src/ledger/keys/composite-key.js';
import { ResolvedTransaction } from '../../../src/ledger/transactions/resolved-transaction.js';
import { Transaction } from '../../../src/ledger/transactions/transaction.js';
import { acme, bolt, components, cork, Note, noteOf, notes, output } from '../fixtures.js';

const [a, b] = [acme.party.key, bolt.party.key];
const [either, both] = [compositeKey([a, b], 1), compositeKey([a, b])];

it.each<[string, Key[], Key, boolean]>([
  ['a listed key', [a], a, true],
  ['an unlisted key', [a], b, false],
  ['a listed composite key', [either], either, true],
  ['a composite key that the listed keys satisfy', [a, b], both, true],
  ['a composite key that they do not', [a], both, false],
  ['a member who need not sign', [either], a, false],
  ['a stricter key over the same members', [either], both, false],
])('isSignedBy for %s', (_, signers, key, expected) => {
  const [command] = new ResolvedTransaction(Transaction.parse(components({ signers: [signers] })), [], []).commands;
  expect([command?.isSignedBy(key), command?.isSignedBy({ key })]).toEqual([expected, expected]);
});

it('picks states and commands by type, and lets no contract change them', () => {
  const [input, reference] = [noteOf(bolt.party, 0), noteOf(cork.party, 1)];
  const inputs = [input, noteOf(bolt.party, 2, { type: 'a.B' })];
  const tx = new ResolvedTransaction(Transaction.parse(components()), inputs, [reference]);
  expect([tx.inputsOf(Note), tx.referencesOf(Note), tx.outputsOf(Note)]).toEqual([
    [input.data],
    [reference.data],
    [output.data],
  ]);
  expect([tx.commandsOf(notes.commands.Write).length, tx.commandsOf(notes.commands.Rate).length]).toEqual([1, 0]);
  expect([tx, tx.inputs, input.data, reference.data, tx.outputs, tx.commands[0]?.signers].every(Object.isFrozen)).toBe(
    true,
  );
});
