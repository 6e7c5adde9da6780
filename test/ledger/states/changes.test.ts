import { expect, test } from 'vitest';
import { requireOnlyChanges } from '../../../src/index.js';

const before = { owner: { key: 'a' }, terms: { rate: 1, due: 'May', lines: [1, 2] }, 'terms.rate': 1 };
const withTerms = (terms) => ({ ...before, terms: { ...before.terms, ...terms } });
const check = (after) => () => requireOnlyChanges(before, after, ['owner', 'terms.rate', 'memo']);

test('the named fields may change, come and go', () => {
  for (const after of [
    structuredClone(before),
    { ...before, owner: { key: 'b', name: 'Bolt' }, memo: 'new' },
    withTerms({ rate: undefined, other: undefined }),
  ])
    expect(check(after)).not.toThrow();
});

test.each([
  ['terms.due', withTerms({ rate: 2, due: 'June' })],
  ['terms.due', withTerms({ due: undefined })],
  ['terms.lines[2]', withTerms({ lines: [1, 2, 3] })],
  ['terms.owner', withTerms({ owner: 1 })],
  ['terms', { ...before, terms: null }],
  ['ownership', { ...before, ownership: 1 }],
  ['constructor', { ...before, constructor: 1 }],
  ['["terms.rate"]', { ...before, 'terms.rate': 2 }],
])('a change of %s is named', (field, after) => {
  const message = `Failed requirement: only owner, terms.rate, memo may change, but ${field} changed`;
  expect(check(after)).toThrow(expect.objectContaining({ code: 'REQUIREMENT_FAILED', message }));
});

test('states that are missing do not pass as unchanged', () => {
  expect(() => requireOnlyChanges(undefined, undefined, [])).toThrow('there is a state before and after');
});
