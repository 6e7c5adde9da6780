import fc from 'fast-check';
import { expect, it } from 'vitest';
import { instant, instantSchema, placeInWindow, timeWindowSchema } from '../../src/base/instant.js';
import { refusal, seeded } from '../ledger/fixtures.js';

const from = '2030-01-31T09:00:00.000Z';
const until = '2030-01-31T10:00:00.000Z';

it.each([from, '2030-01-31T10:00:00+01:00', new Date(from), Date.parse(from)])('reads %j', (time) => {
  expect(instant(time)).toBe(from);
});

it.each([
  '2030-01-31',
  '2030-01-31T09:00:00',
  '2030-02-30T09:00:00Z',
  'tomorrow',
  NaN,
  3e14,
  new Date(NaN),
  null,
  true,
])('refuses %j', (time) => expect(refusal(() => instant(time as string))).toMatch(/^INSTANT_INVALID/));

it.each(['2030-01-31T09:00:00Z', '2030-02-30T09:00:00.000Z', '2030-01-31T24:00:00.000Z', '2030-01-31t09:00:00.000z'])(
  'has one spelling for each moment, so not %s',
  (text) => expect(instantSchema.safeParse(text).success).toBe(false),
);

it('sorts as text in the order of time', () => {
  const time = fc.integer({ min: Date.parse('0000-01-01T00:00:00Z'), max: Date.parse('9999-12-31T23:59:59.999Z') });
  fc.assert(
    fc.property(time, time, (a, b) => {
      expect(Date.parse(instantSchema.parse(instant(a)))).toBe(a);
      expect(instant(a) < instant(b)).toBe(a < b);
    }),
    seeded,
  );
});

it.each([
  [{ from }, true],
  [{ until }, true],
  [{ from, until }, true],
  [{}, false],
  [{ from, until: from }, false],
  [{ from: until, until: from }, false],
])('judges the window %j', (window, valid) => {
  expect(timeWindowSchema.safeParse(window).success).toBe(valid);
});

it('includes the start of a window and excludes its end', () => {
  const times = [Date.parse(from) - 1, Date.parse(from), Date.parse(until) - 1, Date.parse(until)];
  const places = (window: Parameters<typeof placeInWindow>[0]) =>
    times.map((now) => placeInWindow(window, now)).join(' ');
  expect(places({ from, until })).toBe('early within within late');
  expect(places({ from })).toBe('early within within within');
  expect(places({ until })).toBe('within within within late');
  expect(places(undefined)).toBe('within within within within');
});
