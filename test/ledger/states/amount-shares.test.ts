import fc from 'fast-check';
import { expect, test } from 'vitest';
import { amount, amountFromMinorUnits, multiplyAmount, splitAmount, sumAmounts } from '../../../src/index.js';

const pence = (minorUnits) => amountFromMinorUnits(minorUnits, 'GBP');
const refusal = (text) => expect.objectContaining({ code: 'AMOUNT_INVALID', message: expect.stringContaining(text) });
const MAX = Number.MAX_SAFE_INTEGER;
const seeded = { seed: 15, numRuns: 300 };

test('an amount is made from whole minor units, and from nothing else', () => {
  expect([pence(1250), pence(1250n), pence(-0)]).toEqual([amount('12.50', 'GBP'), amount('12.5', 'GBP'), pence(0)]);
  for (const bad of [-1, -1n, 1.5, NaN, Infinity, '12', null])
    expect(() => pence(bad)).toThrow(refusal('whole number'));
  expect(() => pence(BigInt(MAX) + 1n)).toThrow(refusal('at most'));
  expect(() => amountFromMinorUnits(1, 'gbp')).toThrow(refusal('currency code'));
});

test.each([
  ['down', [2, 2, 2, 3, 4]],
  ['up', [3, 3, 3, 4, 4]],
  ['half-down', [2, 2, 3, 3, 4]],
  ['half-up', [2, 3, 3, 4, 4]],
  ['half-even', [2, 2, 3, 4, 4]],
])('a tenth of 24, 25, 26, 35 and 40 is rounded %s', (rounding, tenths) => {
  for (const factor of ['0.1', '10%', { numerator: 1, denominator: 10 }, { numerator: '0.25', denominator: '2.5' }])
    expect([24, 25, 26, 35, 40].map((units) => multiplyAmount(pence(units), factor, rounding))).toEqual(
      tenths.map(pence),
    );
});

test('a product is exact where floating point is not', () => {
  expect(multiplyAmount(pence(100), '1.005', 'half-up')).toEqual(pence(101));
  expect(multiplyAmount(pence(MAX), { numerator: MAX - 1, denominator: MAX }, 'exact')).toEqual(pence(MAX - 1));
});

test('a product is refused if it is inexact, too large, or not fully stated', () => {
  expect(() => multiplyAmount(pence(1), '0.5', 'exact')).toThrow(refusal('Choose a rounding'));
  expect(() => multiplyAmount(pence(MAX), 2, 'down')).toThrow(refusal('at most'));
  for (const factor of [0.1, -1, '-1', '1e3', '1,5', '', null, {}, 2 ** 53])
    expect(() => multiplyAmount(pence(1), factor, 'down')).toThrow(refusal('not an exact number'));
  expect(() => multiplyAmount(pence(1), { numerator: 1, denominator: '0.0' }, 'up')).toThrow(refusal('denominator'));
  for (const rounding of [undefined, 'nearest', 'toString'])
    expect(() => multiplyAmount(pence(2), 2, rounding)).toThrow(refusal('half-even'));
  expect(() => multiplyAmount({ minorUnits: -1, currency: 'GBP' }, 0, 'up')).toThrow(refusal('0 or more'));
});

test.each([
  [3, 'first', [34, 33, 33]],
  [3, 'last', [33, 33, 34]],
  [3, 'largest-remainder', [34, 33, 33]],
  [[1, 2], 'first', [34, 66]],
  [[1, 2], 'largest-remainder', [33, 67]],
  [[0, 3, 1, 2], 'first', [0, 50, 17, 33]],
  [['62.5%', '0.375'], 'last', [62, 38]],
])('100 is split by %j, with the leftover to the %s', (shares, leftover, parts) => {
  expect(splitAmount(pence(100), shares, leftover)).toEqual(parts.map(pence));
});

test('shares add up to the whole, and each is within a minor unit of its exact value', () => {
  const weights = fc.array(fc.maxSafeNat(), { minLength: 1 }).filter((list) => list.some(Boolean));
  const leftover = fc.constantFrom('first', 'last', 'largest-remainder');
  const property = fc.property(fc.maxSafeNat(), weights, leftover, (units, weights, leftover) => {
    const shares = splitAmount(pence(units), weights, leftover);
    expect(sumAmounts(shares, 'GBP')).toEqual(pence(units));
    const total = weights.reduce((sum, weight) => sum + BigInt(weight), 0n);
    for (const [index, { minorUnits }] of shares.entries()) {
      const off = BigInt(minorUnits) * total - BigInt(units) * BigInt(weights[index]);
      expect(-total < off && off < total).toBe(true);
    }
  });
  fc.assert(property, seeded);
});

test('a split needs shares, a weight, and a rule for the leftover', () => {
  for (const shares of [0, 1.5, 1e9, [], '3'])
    expect(() => splitAmount(pence(1), shares, 'first')).toThrow(refusal('1 to'));
  expect(() => splitAmount(pence(1), [0, '0%'], 'first')).toThrow(refusal('all 0'));
  expect(() => splitAmount(pence(1), [1, 0.5], 'first')).toThrow(refusal('not an exact number'));
  expect(() => splitAmount(pence(1), 2)).toThrow(refusal('largest-remainder'));
});
