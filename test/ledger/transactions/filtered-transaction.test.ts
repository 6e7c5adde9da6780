import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { componentsOf } from '../../../src/ledger/transactions/components.js';
import { compositeKey } from '../../../src/ledger/keys/composite-key.js';
import { FilteredTransaction, type Reveal } from '../../../src/ledger/transactions/filtered-transaction.js';
import { canonicalJson, parseJson } from '../../../src/base/json.js';
import {
  EMPTY_ROOT,
  GROUPS,
  openProof,
  type Group,
  type Proof,
  type RevealedLeaf,
} from '../../../src/ledger/transactions/merkle.js';
import { Transaction } from '../../../src/ledger/transactions/transaction.js';
import { acme, bolt, components, cork, hash, ref, refusal, seeded } from '../fixtures.js';

const oracle = cork.party.key;
const tx = Transaction.parse(
  components({
    inputs: [ref(0), ref(1)],
    commands: ['Write', 'Fix', 'Refix'].map((name) => ({ contract: 'notes', name })),
    signers: [[acme.party.key], [oracle], [compositeKey([oracle, bolt.party.key], 1)]],
    timeWindow: { until: '2030-01-31T09:00:00.000Z' },
  }),
);

const sent = (reveal: Reveal) =>
  FilteredTransaction.parse(parseJson(canonicalJson(FilteredTransaction.of(tx, reveal).toJSON())));

it('keeps the id and shows just what was chosen, for any choice', () => {
  const choice = fc.record(Object.fromEntries(GROUPS.map((group) => [group, fc.subarray([0, 1, 2])])));
  fc.assert(
    fc.property(choice, (chosen) => {
      const shows = (group: Group, index: number) => chosen[group]!.includes(index);
      const filtered = sent(
        Object.fromEntries(GROUPS.map((group) => [group, (_: unknown, index: number) => shows(group, index)])),
      );
      expect(filtered.id).toBe(tx.id);
      for (const group of GROUPS) {
        const all = componentsOf(tx.components, group);
        const expected =
          group === 'signers' && chosen.commands!.length > 0 ? all : all.filter((_, index) => shows(group, index));
        expect(filtered.revealed(group)).toEqual(expected);
        if (expected.length === all.length) expect(filtered.all(group)).toEqual(all);
        else expect(refusal(() => filtered.all(group))).toMatch(/^COMPONENTS_HIDDEN/);
      }
    }),
    seeded,
  );
});

it('carries neither the salt nor hidden data', () => {
  const text = JSON.stringify(sent({ inputs: true, notary: true }));
  expect([tx.components.salt, 'hello', 'Fix', acme.party.key].filter((secret) => text.includes(secret))).toEqual([]);
});

it('reveals nothing for an asynchronous test', () => {
  expect(sent({ outputs: (() => Promise.resolve(false)) as never }).revealed('outputs')).toEqual([]);
});

describe('an oracle', () => {
  it('sees every command that names its key, within a composite key too', () => {
    const filtered = sent({ commands: ({ name }) => name !== 'Write' });
    expect(filtered.commandsSignedBy(oracle).map(({ name }) => name)).toEqual(['Fix', 'Refix']);
    expect(filtered.commandsSignedBy(hash('stranger'))).toEqual([]);
  });

  it('can tell when one is hidden, or could be', () => {
    expect(refusal(() => sent({ commands: ({ name }) => name === 'Fix' }).commandsSignedBy(oracle))).toContain(
      'hides command 2',
    );
    expect(refusal(() => sent({}).commandsSignedBy(oracle))).toContain('must show all of its signers');
  });
});

describe('tampering', () => {
  const { groups } = FilteredTransaction.of(tx, { inputs: true, timeWindow: true }).toJSON();
  const [first, second] = groups.inputs as readonly [RevealedLeaf, RevealedLeaf];
  const window = groups.timeWindow as RevealedLeaf;
  const hidden = (leaf: Proof) => openProof('inputs', leaf, 64).root;
  const parse = (change: Partial<Record<Group, unknown>>) =>
    FilteredTransaction.parse({ format: 1, groups: { ...groups, ...change } });

  it.each([
    ['a changed value', { inputs: [first, { ...second, value: ref(9) }] }],
    ['a changed nonce', { inputs: [first, { ...second, nonce: first.nonce }] }],
    ['a changed index', { inputs: [hidden(first), { ...second, index: 2 }] }],
    ['a dropped leaf', { inputs: first }],
    ['an added leaf', { inputs: [[first, second], { ...second, index: 2 }] }],
    ['inputs passed off as references', { inputs: EMPTY_ROOT, references: groups.inputs }],
    ['a time window passed off as absent', { timeWindow: EMPTY_ROOT }],
  ])('%s gives another id', (_, change) => {
    expect(parse(change).id).not.toBe(tx.id);
  });

  it('a leaf swapped for its hash keeps the id, but the group is no longer complete', () => {
    const filtered = parse({ inputs: [first, hidden(second)] });
    expect(filtered.id).toBe(tx.id);
    expect(refusal(() => filtered.all('inputs'))).toMatch(/^COMPONENTS_HIDDEN/);
  });

  it.each([
    ['a missing group', { outputs: undefined }],
    ['a branch of three', { inputs: [first, second, second] }],
    ['swapped leaves', { inputs: [second, first] }],
    ['a repeated leaf', { inputs: [first, first] }],
    ['a gap in a complete group', { inputs: second }],
    ['two time windows', { timeWindow: [window, { ...window, index: 1 }] }],
    ['a malformed component', { inputs: { ...first, value: 7 } }],
  ])('%s is refused', (_, change) => {
    expect(refusal(() => parse(change))).toMatch(/^TRANSACTION_INVALID/);
  });

  it('the order of keys and the sign of a zero do not reach the reader', () => {
    const value = { contract: 'a', name: 'B', data: { b: -0, a: 1 } };
    const filtered = parse({ commands: { ...first, value }, signers: { ...first, value: [oracle] } });
    for (const [command] of [filtered.revealed('commands'), filtered.commandsSignedBy(oracle)]) {
      expect(Object.entries(command?.data as object)).toEqual([
        ['a', 1],
        ['b', 0],
      ]);
    }
  });
});
