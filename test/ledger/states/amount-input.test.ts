import fc from 'fast-check';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { amountFromMinorUnits, amountInput, formatAmount, inputWithAmount } from '../../../src/index.js';

const issuesOf = (schema, given) => schema.safeParse(given).error?.issues.map(({ path, message }) => [path, message]);

test.each([
  ['1,000.50 gbp', 100050, 'GBP'],
  [' GBP 10 ', 1000, 'GBP'],
  ['eur1\u202f000.5', 100050, 'EUR'],
  ['1 000usd', 100000, 'USD'],
  ['1,000,000 JPY', 1000000, 'JPY'],
  ['1.250 KWD', 1250, 'KWD'],
  ['0 GBP', 0, 'GBP'],
  [{ minorUnits: 5, currency: 'PTS' }, 5, 'PTS'],
])('%j is an amount', (given, minorUnits, currency) => {
  expect(amountInput().parse(given)).toEqual({ minorUnits, currency });
});

test.each([
  ['1,000', 'Write 1000'],
  ['1.000', '2 decimal places'],
  ['10.005', '2 decimal places'],
  ...[
    '1,5',
    '1.000,50',
    '1,00.50',
    '0,100.50',
    '1,000 000',
    '10 50',
    '1e3',
    '.5',
    '10k',
    '١٠',
    '10 pounds',
    '1 gbp gbp',
  ].map((text) => [text, 'is not an amount']),
  ['£10', 'currency sign'],
  ['-5', 'negative'],
  ['10 USD', 'Give GBP'],
  [{ minorUnits: 5, currency: 'USD' }, 'Give GBP'],
  [{ minorUnits: -5, currency: 'GBP' }, 'minorUnits, currency'],
  [0.1, 'as text'],
  ['90071992547409.92', 'at most'],
  ['1'.repeat(101), '100 characters'],
  ...[' ', 'GBP', null, undefined, true].map((given) => [given, 'Give an amount']),
])('%j is refused at its field', (price, message) => {
  const schema = z.object({ price: amountInput('GBP') });
  expect(issuesOf(schema, { price })).toEqual([[['price'], expect.stringContaining(message)]]);
});

test('a currency can be left out only where there is just one, and must be a known one', () => {
  expect([' 10 ', 10, '10 pts'].map((given) => amountInput('PTS').parse(given))).toEqual(
    Array(3).fill({ minorUnits: 1000, currency: 'PTS' }),
  );
  expect(issuesOf(amountInput('GBP', 'USD'), '10')).toEqual([[[], 'The currency is missing. Give GBP or USD']]);
  expect(issuesOf(amountInput(), '10 gpb')).toEqual([[[], expect.stringContaining('"GPB" is not a currency')]]);
  expect(() => amountInput('pounds')).toThrow('not a currency code');
});

test('every amount is read back from how it is shown, with or without commas', () => {
  const property = fc.property(fc.maxSafeNat(), fc.constantFrom('GBP', 'KWD', 'CLF'), (units, currency) => {
    const value = amountFromMinorUnits(units, currency);
    const grouped = formatAmount(value).replace(/\B(?=(\d{3})+\.)/g, ',');
    for (const text of [formatAmount(value), grouped.toLowerCase()]) expect(amountInput().parse(text)).toEqual(value);
  });
  fc.assert(property, { seed: 15, numRuns: 200 });
});

test('an amount and its currency can be two fields, each with its own message', () => {
  const schema = inputWithAmount({ memo: z.string() });
  expect(schema.parse({ amount: '1,000.50', currency: ' gbp', memo: 'rent' })).toEqual({
    amount: { minorUnits: 100050, currency: 'GBP' },
    memo: 'rent',
  });
  const paths = (given) => issuesOf(schema, given).map(([path]) => path.join());
  expect(paths({ amount: '1,5', currency: '£', memo: 1 })).toEqual(['amount', 'currency', 'memo']);
  expect(paths({ amount: '1.5', currency: 'jpy', memo: '' })).toEqual(['amount']);
  expect(() => inputWithAmount({ currency: z.string() })).toThrow('adds the field currency itself');
});
