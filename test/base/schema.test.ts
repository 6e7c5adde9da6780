import { expect, it } from 'vitest';
import { z } from 'zod';
import { checkExact, parseNow, parseWith } from '../../src/base/schema.js';
import { refusal } from '../ledger/fixtures.js';

const subject = { name: 'order', code: 'BAD_ORDER' };

it('names the path of the first five faults and counts the rest', () => {
  const message = refusal(() => parseNow(z.array(z.string()), [0, 1, 2, 3, 4, 5, 6], subject));
  expect(message).toMatch(/^BAD_ORDER: order\[0\]: .*order\[4\]: [^;]*; and 2 more$/);
});

it('waits for an asynchronous schema only where it may', async () => {
  const schema = z.string().refine(() => Promise.resolve(true));
  expect(await parseWith(schema, 'a', subject)).toBe('a');
  expect(refusal(() => parseNow(schema, 'a', subject))).toMatch(/^DEFINITION_INVALID.*asynchronous/);
});

it('passes exact data through untouched', () => {
  const value = { b: 1, a: 2 };
  expect(checkExact(z.object({ a: z.number(), b: z.number() }), value, subject)).toBe(value);
});
