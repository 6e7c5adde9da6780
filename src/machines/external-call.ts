import { PartitureError } from '../base/errors.js';
import { frozenCopy } from '../base/json.js';
import { requireKnownKeys } from '../base/known-keys.js';
import { requireNow, type MaybePromise } from '../base/maybe-promise.js';
import { checkDuration, defineEffect } from './effects/effect.js';
import { sleep } from './effects/waiting.js';
import type { Services } from './services.js';
import type { Machine } from './machine.js';
import { compileSteps } from './steps/compile.js';

export interface ExternalCallScope {
  /** The same for every attempt, across restarts too. Pass it on, so that the other system acts once. */
  readonly idempotencyKey: string;
  /** Aborted when the attempt times out, the flow is killed or the node stops. */
  readonly signal: AbortSignal;
  readonly services: Services;
}

export interface ExternalCallOptions {
  /** For each attempt. Default: 30 seconds. */
  readonly timeoutMs?: number;
  /** How many more attempts follow a failed one. Default: 0. */
  readonly retries?: number;
  /** The pause before the first retry; each later one is twice as long, up to an hour. Default: 1 second. */
  readonly backoffMs?: number;
  /** Which errors are worth another attempt; `error.cause` is what was thrown. Default: all. */
  readonly retryIf?: (error: PartitureError) => boolean;
}

const HOUR_MS = 3_600_000;

/**
 * Calls another system without holding up the node. The call starts only once the flow's work so far, the idempotency
 * key included, is durable, and is made again if the node stops during it. Its result must be JSON.
 *
 * @example
 * const book = externalCall((order: Order, { idempotencyKey, signal }) => post(order, idempotencyKey, signal), { retries: 3 });
 */
export function externalCall<Input, Output>(
  call: (input: Input, scope: ExternalCallScope) => MaybePromise<Output>,
  options: ExternalCallOptions = {},
): Machine<Input, Output> {
  requireKnownKeys('The second argument of externalCall', options, ['timeoutMs', 'retries', 'backoffMs', 'retryIf']);
  const { timeoutMs = 30_000, retries = 0, backoffMs = 1_000, retryIf = () => true } = options;
  checkDuration('timeoutMs', timeoutMs);
  checkDuration('backoffMs', backoffMs);
  const isWorthRetrying = (error: PartitureError): boolean => requireNow(retryIf(error), 'retryIf');
  const attempt = defineEffect<{ input: Input; idempotencyKey: string }, Output>({
    timeoutMs: () => timeoutMs,
    timesEachStart: true,
    onTimeout() {
      throw new PartitureError('CALL_TIMEOUT', `The external call did not answer within ${timeoutMs} ms.`);
    },
    start({ input: { input, idempotencyKey }, host, settle, onStop }) {
      const controller = new AbortController();
      onStop(() => controller.abort());
      settle(async () => {
        await host.committed();
        controller.signal.throwIfAborted();
        const result = await call(input, { idempotencyKey, signal: controller.signal, services: host.services });
        return result === undefined ? result : frozenCopy(result, 'the result of the external call');
      });
    },
  });
  const compiling = { variables: (input: Input) => ({ input }), builtIn: true, takesSession: () => false };
  return compileSteps('externalCall', compiling, (steps) =>
    steps
      .let(({ services }) => ({
        idempotencyKey: services.newId(),
        failures: 0,
        answer: undefined as { result: Output } | undefined,
      }))
      .loop(
        'ATTEMPTS',
        ({ answer }) => !answer,
        (loop) =>
          loop.try(
            'attempt',
            (body) =>
              body.invoke('CALL', attempt, ({ input, idempotencyKey }) => ({ input, idempotencyKey }), {
                update: (result) => ({ answer: { result } }),
              }),
            (handler) =>
              handler
                .update(
                  'COUNT_FAILURE',
                  ({ error, failures }) => {
                    if (failures >= retries || error.code === 'DATA_NOT_JSON' || !isWorthRetrying(error)) throw error;
                    return { failures: failures + 1 };
                  },
                  { hidden: true },
                )
                .invoke('BACK_OFF', sleep, ({ failures }) => ({
                  ms: Math.min(backoffMs * 2 ** (failures - 1), HOUR_MS),
                })),
            { hidden: true },
          ),
        { hidden: true },
      )
      .output(({ answer }) => answer?.result as Output),
  );
}
