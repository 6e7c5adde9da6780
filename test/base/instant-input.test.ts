import fc from 'fast-check';
import { expect, test } from 'vitest';
import { instantInput } from '../../src/index.js';

const outcomeOf = (schema, given) => {
  const { data, error } = schema.safeParse(given);
  return data ?? error.issues.map(({ message }) => message).join();
};

test.each([
  [' 2030-01-31 ', '2030-01-31T00:00:00.000Z'],
  ['1 feb 2028', '2028-02-01T00:00:00.000Z'],
  ['February 29, 2028', '2028-02-29T00:00:00.000Z'],
  ['2030-01-31 09:00 +01:00', '2030-01-31T08:00:00.000Z'],
  ['2030-01-31t09:00:05.5-0330', '2030-01-31T12:30:05.500Z'],
  ['31 Jan 2030, 09:00 UTC', '2030-01-31T09:00:00.000Z'],
  ['2030-01-31T09:00:00.123000Z', '2030-01-31T09:00:00.123Z'],
])('%j is %s', (given, moment) => expect(instantInput().parse(given)).toBe(moment));

test.each([
  ['01/02/2026', 'country to country'],
  ['2030-01-31 09:00', 'no time zone'],
  ['2030-01-31 09:00 IST', 'is not a date'],
  ['2030-01-31 09:00 +24:00', 'is not a date'],
  ['1 Feb 26', 'is not a date'],
  ['tomorrow', 'is not a date'],
  ...['2030-02-29', '2030-13-01', '31 Apr 2030', '1 Foo 2030', '2030-01-31 24:00Z', '2030-01-31T23:59:60Z'].map(
    (text) => [text, 'not in the calendar'],
  ),
  ['2030-01-31T09:00:00.0001Z', 'finer than a millisecond'],
  ['9999-12-31 23:00 -05:00', 'before the year 10000'],
  [1893456000, 'as text'],
])('%j is refused', (given, message) => expect(outcomeOf(instantInput(), given)).toContain(message));

test.each([
  ['Europe/London', '2030-07-01', '2030-06-30T23:00:00.000Z'],
  ['Europe/London', '2030-01-31 09:00', '2030-01-31T09:00:00.000Z'],
  ['Europe/London', '2030-07-01 09:00Z', '2030-07-01T09:00:00.000Z'],
  ['Europe/London', '2024-03-31 02:00', '2024-03-31T01:00:00.000Z'],
  ['Europe/London', '2024-03-31 01:30', 'is skipped in Europe/London'],
  ['Europe/London', '2024-10-27 01:30', 'comes twice in Europe/London'],
  ['America/St_Johns', '2024-01-31 09:00', '2024-01-31T12:30:00.000Z'],
  ['America/Havana', '2023-11-05', '2023-11-05T04:00:00.000Z'],
  ['America/Havana', '2023-03-12', '2023-03-12T05:00:00.000Z'],
  ['Pacific/Apia', '2011-12-30', 'is skipped'],
])('in %s, %s gives %s', (timeZone, given, outcome) => {
  expect(outcomeOf(instantInput({ timeZone }), given)).toContain(outcome);
});

test('an instant passes as it is, in any zone', () => {
  const schema = instantInput({ timeZone: 'Asia/Tokyo' });
  const dates = fc.date({ min: new Date('0000-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
  fc.assert(
    fc.property(dates, (date) => schema.parse(date.toISOString()) === date.toISOString()),
    { seed: 15 },
  );
});

test('a zone that does not exist, or a misspelt option, is refused at once', () => {
  expect(() => instantInput({ timeZone: 'Europe/Lodnon' })).toThrow('is not a time zone');
  expect(() => instantInput({ timezone: 'UTC' })).toThrow('timezone');
});
