import { expect, it } from 'vitest';
import { andThen, inTurn } from '../../src/base/maybe-promise.js';

it('stays synchronous until it meets a promise, then keeps the order', async () => {
  expect(andThen(1, (value) => value + 1)).toBe(2);
  const seen: number[] = [];
  const done = inTurn([1, 2, 3], (item) => (item === 2 ? Promise.resolve().then(() => seen.push(2)) : seen.push(item)));
  expect(seen).toEqual([1]);
  await done;
  expect(seen).toEqual([1, 2, 3]);
});
