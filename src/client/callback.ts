import { PartitureError } from '../ledger/errors.js';
import { isPromiseLike } from '../ledger/maybe-promise.js';

/** Calls a user's function without waiting for it. What it throws, or later rejects with, goes to `onFault`. */
export function callBack(callback: () => unknown, onFault: (thrown: unknown) => void): void {
  try {
    const result = callback();
    if (isPromiseLike(result)) result.then(undefined, onFault);
  } catch (thrown) {
    onFault(thrown);
  }
}

/** The result of an option's function that cannot be waited for. A promise is refused, and its rejection is handled. */
export function immediate<Result>(option: string, result: Result): Result {
  if (!isPromiseLike(result)) return result;
  result.then(undefined, () => undefined);
  throw new PartitureError(
    'DEFINITION_INVALID',
    `The option ${option} gave a promise. Make it a synchronous function.`,
  );
}
