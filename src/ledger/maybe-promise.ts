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
