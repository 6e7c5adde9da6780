import fc from 'fast-check';
import { expect, it } from 'vitest';
import {
  amount,
  amountSchema,
  compareAmounts,
  formatAmount,
  subtractAmount,
  sumAmounts,
} from '../../../src/ledger/states/amount.js';
import { refusal, seeded } from '../fixtures.js';

const pounds = (value: string) => amount(value, 'GBP');
const largest = pounds('90071992547409.91');

it.each([
  ['12.5', 'GBP', 1250, '12.50 GBP'],
  ['0.07', 'USD', 7, '0.07 USD'],
  [12, 'EUR', 1200, '12.00 EUR'],
  ['500', 'JPY', 500, '500 JPY'],
  ['1.005', 'KWD', 1005, '1.005 KWD'],
  ['0', 'CLF', 0, '0.0000 CLF'],
])('counts %j %s as %d minor units', (value, currency, minorUnits, shown) => {
  expect(amount(value, currency)).toEqual({ minorUnits, currency });
  expect(formatAmount(amount(value, currency))).toBe(shown);
});

it.each<readonly [string | number, string, string]>([
  [0.1, 'GBP', 'may not be exact'],
  [NaN, 'GBP', 'may not be exact'],
  ...[-1, '-1', '1,000', '1e3', '.5', '1.', ' 1', ''].map((value) => [value, 'GBP', 'is not an amount'] as const),
  ['1.005', 'GBP', 'has 2 decimal places'],
  ['1.5', 'JPY', 'has 0 decimal places'],
  ['90071992547409.92', 'GBP', 'at most 9007199254740991'],
  ['1', 'gbp', 'not a currency code'],
])('refuses %j %s', (value, currency, fault) => {
  expect(refusal(() => amount(value, currency))).toMatch(new RegExp(`^AMOUNT_INVALID.*${fault}`));
});

it('adds and subtracts exactly', () => {
  expect(sumAmounts([pounds('0.10'), pounds('0.20')], 'GBP')).toEqual(pounds('0.30'));
  expect(sumAmounts([], 'GBP')).toEqual(pounds('0'));
  expect(subtractAmount(largest, pounds('0.01'))).toEqual(pounds('90071992547409.90'));
});

it('refuses overflow, debt, mixed currencies and negative parts', () => {
  const negative = { minorUnits: -1, currency: 'GBP' };
  expect(refusal(() => sumAmounts([largest, pounds('0.01')], 'GBP'))).toContain('at most');
  expect(refusal(() => subtractAmount(pounds('1'), pounds('1.01')))).toContain('which is less');
  expect(refusal(() => sumAmounts([pounds('1')], 'EUR'))).toContain('Convert it first');
  expect(refusal(() => subtractAmount(pounds('1'), amount(1, 'EUR')))).toContain('Convert it first');
  expect(refusal(() => sumAmounts([], 'pounds'))).toContain('not a currency code');
  expect(refusal(() => sumAmounts([pounds('1'), negative], 'GBP'))).toContain('not -1');
  expect(refusal(() => subtractAmount(pounds('1'), negative))).toContain('not -1');
});

it.each([-1, 0.5, 2 ** 53])('has a schema that refuses %d minor units', (minorUnits) => {
  expect(amountSchema.safeParse({ minorUnits, currency: 'GBP' }).success).toBe(false);
});

it('reads back every amount that it writes', () => {
  const amounts = fc.record({ minorUnits: fc.maxSafeNat(), currency: fc.constantFrom('GBP', 'JPY', 'KWD', 'CLF') });
  fc.assert(
    fc.property(amounts, (given) => {
      expect(amount(formatAmount(amountSchema.parse(given)).slice(0, -4), given.currency)).toEqual(given);
    }),
    seeded,
  );
});

it('amounts compare only within a currency', () => {
  const signs = ['9.99', '10', '10.01'].map((value) =>
    Math.sign(compareAmounts(amount(value, 'GBP'), amount(10, 'GBP'))),
  );
  expect(signs).toEqual([-1, 0, 1]);
  expect(() => compareAmounts(amount(10, 'GBP'), amount(10, 'USD'))).toThrow('10.00 USD cannot be reckoned with GBP');
});
