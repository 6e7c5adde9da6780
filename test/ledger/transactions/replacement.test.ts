import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { defineContract } from '../../../src/ledger/states/contract.js';
import { ContractSet } from '../../../src/ledger/states/contract-set.js';
import { anyPartySchema } from '../../../src/ledger/keys/party.js';
import { defineState } from '../../../src/ledger/states/state.js';
import { Transaction } from '../../../src/ledger/transactions/transaction.js';
import { defineUpgrade } from '../../../src/ledger/states/upgrade.js';
import { resolveTransaction, verifyTransaction } from '../../../src/ledger/transactions/verify.js';
import { acme, bolt, components, network, notary, Note, noteOf, notes } from '../fixtures.js';
import { otherNotary, ref, refusal } from '../fixtures.js';

const Memo = defineState({
  name: 'notes.Memo',
  schema: z.object({ owner: anyPartySchema, length: z.int().positive() }),
  participants: () => [],
  owner: (memo) => memo.owner,
});
const Stray = defineState({ name: 'notes.Stray', schema: z.object({}), participants: () => [] });
const upgrade = defineUpgrade({
  name: 'measure',
  from: Note,
  to: Memo,
  convert: ({ owner, text }) => ({ owner, length: text.length }),
});
const commands = { Never: () => false };
const contracts = new ContractSet([
  notes,
  defineContract({ name: 'memos', states: [Memo, Stray], commands, upgrades: [upgrade] }),
]);

const memo = { type: Memo.name, data: { owner: acme.party, length: 3 } };
const note = { type: Note.name, data: noteOf(acme.party).data };
const known = [
  noteOf(acme.party, 0),
  noteOf(acme.party, 1, { encumbrance: 2 }),
  noteOf(acme.party, 2, { encumbrance: 1 }),
  noteOf(acme.party, 3, memo),
  noteOf(acme.party, 4, { type: Stray.name, data: {} }),
];

function verify(overrides) {
  const tx = Transaction.parse(components({ inputs: [ref(0)], ...overrides }));
  verifyTransaction(
    resolveTransaction(tx, (wanted) => known.find((state) => state.ref === wanted)),
    { contracts, network },
  );
}

const moved = (output) => ({ ...output, notary: otherNotary.party });
const changing = { contract: 'partiture', name: 'ChangeNotary', data: { notary: otherNotary.party } };
const upgrading = { contract: 'partiture', name: 'Upgrade', data: { upgrade: 'measure' } };

describe.each([
  ['a notary change', changing, moved(note)],
  ['an upgrade', upgrading, memo],
])('%s', (_, command, successor) => {
  const valid = { commands: [command], outputs: [successor] };
  const ring = { inputs: [ref(2), ref(1)], outputs: [1, 0].map((encumbrance) => ({ ...successor, encumbrance })) };

  it('needs no command of a contract', () => {
    expect(() => verify(valid)).not.toThrow();
    expect(() => verify({ ...valid, ...ring })).not.toThrow();
  });

  it.each([
    [
      'another owner',
      { outputs: [{ ...successor, data: { ...successor.data, owner: bolt.party } }] },
      'not the successor',
    ],
    ['an extra output', { outputs: [successor, successor] }, 'one output for each input'],
    ['no output', { outputs: [] }, 'one output for each input'],
    ['no input', { inputs: [] }, 'one output for each input'],
    ['another signer', { signers: [[bolt.party.key]] }, 'and so must sign'],
    ['a reference', { references: [ref(3)] }, 'has no other'],
    ['an attachment', { attachments: ['ab'.repeat(32)] }, 'has no other'],
    ['a window', { timeWindow: { until: '2031-01-01T00:00:00.000Z' } }, 'has no other'],
    [
      'a second command',
      { commands: [{ contract: 'notes', name: 'Write' }, command], signers: [[acme.party.key], [acme.party.key]] },
      'has no other',
    ],
    ['more data', { commands: [{ ...command, data: { ...command.data, more: 1 } }] }, 'the built-in command'],
    ['half a ring', { inputs: [ref(1)] }, 'can only be consumed with'],
    ['a ring undone', { ...ring, outputs: [successor, successor] }, 'not the successor'],
  ])('cannot have %s', (_, change, message) => {
    expect(refusal(() => verify({ ...valid, ...change }))).toContain(message);
  });
});

it.each([
  ['a notary change that upgrades', { commands: [changing], outputs: [moved(memo)] }, 'not the successor'],
  ['an upgrade that changes the notary', { commands: [upgrading], outputs: [moved(memo)] }, 'is with'],
  ['a notary change that leaves a state', { commands: [changing], outputs: [note] }, 'is with'],
  [
    'a notary change that the new notary signs',
    { commands: [changing], outputs: [moved(note)], notary: otherNotary.party },
    'is with',
  ],
  ['an upgrade of another type', { commands: [upgrading], inputs: [ref(3)], outputs: [memo] }, 'UPGRADE_INVALID'],
  [
    'a move without the owner',
    { commands: [changing], inputs: [ref(3)], outputs: [moved(memo)], signers: [[notary.party.key]] },
    'must sign',
  ],
  [
    'a move of what nobody holds',
    { commands: [changing], inputs: [ref(4)], outputs: [moved({ type: Stray.name, data: {} })] },
    'no participant',
  ],
])('refuses %s', (_, overrides, message) => {
  expect(refusal(() => verify(overrides))).toContain(message);
});

it.each([
  () => defineContract({ name: 'partiture', states: [], commands }),
  () => defineContract({ name: 'other', states: [Note], commands, upgrades: [upgrade] }),
  () => new ContractSet([defineContract({ name: 'memos', states: [Memo], commands, upgrades: [upgrade, upgrade] })]),
  () => defineUpgrade({ name: 'same', from: Note, to: Note, convert: (data) => data }),
])('refuses the definition %#', (define) => {
  expect(refusal(define)).toContain('DEFINITION_INVALID');
});
