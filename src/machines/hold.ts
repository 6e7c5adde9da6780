import { FlowError, PartitureError, toPartitureError, type ErrorFields } from '../base/errors.js';
import { isPromiseLike, type MaybePromise } from '../base/maybe-promise.js';

/**
 * Thrown in a step, it holds the flow there for an operator, where any other error would fail it. Peers hear nothing,
 * and a retry runs the step again.
 *
 * @example
 * throw new HoldError('The sanctions list is out of date. Load a new one, then retry.');
 */
export class HoldError extends PartitureError {
  override name = 'HoldError';

  constructor(message: string, { code = 'FLOW_HELD', ...fields }: ErrorFields & { code?: string } = {}) {
    super(code, message, fields);
  }
}

/** Runs `work`, and throws what `replace` makes of its error, whether that comes now or later. */
export function mapError<T>(work: () => MaybePromise<T>, replace: (thrown: unknown) => unknown): MaybePromise<T> {
  const rethrow = (thrown: unknown): never => {
    throw replace(thrown);
  };
  try {
    const result = work();
    return isPromiseLike(result) ? result.then(undefined, rethrow) : result;
  } catch (thrown) {
    return rethrow(thrown);
  }
}

/** For work on a transaction that is final: failing would not undo it, so an error holds the flow until it is mended. */
export function holdingOnError<T>(work: () => MaybePromise<T>): MaybePromise<T> {
  return mapError(work, (thrown) => {
    const error = toPartitureError(thrown);
    if (error instanceof HoldError || isStorageFault(error)) return error;
    const message = `${error.message} The transaction is final, so the flow is held. Mend the cause, then retry it.`;
    return Object.assign(new HoldError(message, { code: 'FINALITY_FAILED' }), { cause: thrown });
  });
}

/** Whether this node's own database failed in a way that may pass. A peer can send the code too, and a flow rewrap it. */
export function isStorageFault(thrown: unknown): boolean {
  if (!(thrown instanceof PartitureError) || thrown.code !== 'STORAGE_UNAVAILABLE') return false;
  return !(thrown instanceof FlowError) && thrown.peer === undefined;
}
