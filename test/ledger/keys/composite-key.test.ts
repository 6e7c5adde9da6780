import { expect, it } from 'vitest';
import {
  compositeKey,
  isSatisfied,
  keyId,
  keySchema,
  leafKeys,
  type Key,
} from '../../../src/ledger/keys/composite-key.js';
import { Transaction } from '../../../src/ledger/transactions/transaction.js';
import { components, refusal } from '../fixtures.js';

const [a, b, c] = ['a'.repeat(64), 'b'.repeat(64), 'c'.repeat(64)];
const weigh = (key: Key, weight = 1) => ({ key, weight });

/** The subsets of a, b and c that satisfy a key. */
const quorums = (key: Key) =>
  ['', 'a', 'b', 'c', 'ab', 'ac', 'bc', 'abc'].filter((letters) =>
    isSatisfied(key, new Set([...letters].map((letter) => letter.repeat(64)))),
  );

it('needs every member by default, and otherwise the threshold', () => {
  expect(quorums(compositeKey([a, b]))).toEqual(['ab', 'abc']);
  expect(quorums(compositeKey([weigh(a, 2), b, c], 2))).toEqual(['a', 'ab', 'ac', 'bc', 'abc']);
});

it('gives a nested key all its weight or none', () => {
  expect(quorums(compositeKey([weigh(compositeKey([a, b]), 2), c], 2))).toEqual(['ab', 'abc']);
});

it('is the same key in any order of members, and a lone member is itself', () => {
  const inner = compositeKey([a, b], 1);
  expect(keyId(compositeKey([inner, c, a]))).toBe(keyId(compositeKey([a, inner, c])));
  expect(keyId(inner)).not.toBe(keyId(compositeKey([a, b], 2)));
  expect(compositeKey([weigh(a, 3)], 3)).toBe(a);
  expect(leafKeys([compositeKey([inner, a]), c])).toEqual([a, b, c]);
});

it.each<[string, Parameters<typeof compositeKey>]>([
  ['at least two members', [[]]],
  ['must equal its weight', [[a], 2]],
  ['each weight', [[weigh(a, 0), b]]],
  ['each weight', [[weigh(a, 1.5), b]]],
  ['from 1 to 2', [[a, b], 0]],
  ['from 1 to 2', [[a, b], 3]],
  ['add up to', [[weigh(a, 2 ** 31 - 1), b], 1]],
  ['listed twice', [[a, weigh(a, 2)]]],
  ['not a key', [[a, 'b']]],
  ['not a key', [[a, undefined as never]]],
])('refuses with "%s"', (fault, args) => {
  expect(refusal(() => compositeKey(...args))).toMatch(new RegExp(`^KEY_INVALID.*${fault}`));
});

it.each([
  ['no threshold', { threshold: 0, members: [weigh(a), weigh(b)] }],
  ['no members', { threshold: 1, members: [] }],
  ['members out of order', { threshold: 1, members: [weigh(b), weigh(a)] }],
  ['a repeated member', { threshold: 2, members: [weigh(a), weigh(a)] }],
  ['a faulty inner key', { threshold: 1, members: [weigh(a), weigh({ threshold: 0, members: [] })] }],
])('has a schema that refuses %s', (_, key) => {
  expect(keySchema.safeParse(key).success).toBe(false);
});

it('nests sixteen levels deep, and refuses more without throwing from the schema', () => {
  const deep = (levels: number): Key =>
    levels === 0 ? b : { threshold: 1, members: [weigh(a), weigh(deep(levels - 1))] };
  expect(Transaction.parse(components({ signers: [[deep(16)]] })).requiredSigners).toEqual([deep(16)]);
  expect(refusal(() => compositeKey([a, deep(16)]))).toContain('more than 16 levels');
  expect(keySchema.safeParse(deep(30)).success).toBe(false);
});
