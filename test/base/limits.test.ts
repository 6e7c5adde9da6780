import { expect, it } from 'vitest';
import { defaultLimits, resolveLimits } from '../../src/base/limits.js';
import { refusal } from '../ledger/fixtures.js';

it('overrides only the limits that are given', () => {
  expect(resolveLimits({ nesting: 8, messageBytes: undefined })).toEqual({ ...defaultLimits, nesting: 8 });
});

it.each([0, -1, 1.5, NaN, Infinity])('refuses a limit of %d', (nesting) => {
  expect(refusal(() => resolveLimits({ nesting }))).toMatch(/^CONFIG_INVALID: limits.nesting must be/);
});

it('lists the limits when one is misspelt', () => {
  expect(refusal(() => resolveLimits({ nestng: 1 } as never))).toMatch(/no limit "nestng".*nesting/);
});
