import { PartitureError } from './errors.js';

/** A value now or later. A step that has its value now costs no actor and no tick. */
export type MaybePromise<T> = T | PromiseLike<T>;

export function isPromiseLike<T>(value: MaybePromise<T>): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | undefined)?.then === 'function';
}

/** Like `then`, but synchronous for a value that is already there. */
export function andThen<T, U>(value: MaybePromise<T>, next: (value: T) => MaybePromise<U>): MaybePromise<U> {
  return isPromiseLike(value) ? value.then(next) : next(value);
}

/** Calls `action` on each item, waiting for each result before the next call. */
export function inTurn<T>(items: readonly T[], action: (item: T) => unknown): MaybePromise<void> {
  return items.reduce<MaybePromise<void>>(
    (previous, item) => andThen(previous, () => andThen(action(item), () => undefined)),
    undefined,
  );
}

/** Calls user code that nothing waits for. What it throws, now or through a promise, goes to `onError`. */
export function callDetached(call: () => unknown, onError: (thrown: unknown) => void): void {
  try {
    const returned = call();
    if (isPromiseLike(returned)) returned.then(undefined, onError);
  } catch (thrown) {
    onError(thrown);
  }
}

/** Refuses a promise from user code whose answer is needed at once. Left alone, it would pass for true, or reject unheard. */
export function requireNow<T>(value: T, what: string): T {
  if (!isPromiseLike(value)) return value;
  value.then(undefined, () => undefined);
  const message = `${what} returned a promise, but its answer is needed at once. Make it synchronous, and do the async work before it.`;
  throw new PartitureError('DEFINITION_INVALID', message);
}
