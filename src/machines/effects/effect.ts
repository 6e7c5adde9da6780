import type { ActorLogic, AnyActorRef, AnyActorScope, EventObject, Snapshot } from 'xstate';
import { PartitureError, toPartitureError } from '../../base/errors.js';
import { requireKnownKeys } from '../../base/known-keys.js';
import { isPromiseLike, type MaybePromise } from '../../base/maybe-promise.js';
import { merged } from '../../base/merged.js';
import { hostOf, type FlowHost, type RunningEffect, type WaitSubject } from '../host.js';

export type EffectSnapshot<Input, Output> = Snapshot<Output> & { input?: Input; sinceMs?: number; restored?: true };

/** A leaf actor that the node serves. Unlike a promise actor, it carries on after a restart and repeats nothing. */
export type Effect<Input, Output> = ActorLogic<EffectSnapshot<Input, Output>, EventObject, Input>;

export interface EffectScope<Input, Output> {
  readonly input: Input;
  readonly host: FlowHost;
  readonly self: AnyActorRef;
  /** True when the effect began before the flow's last checkpoint: what it did then is durable. */
  readonly restored: boolean;
  /** Ends the effect with what `work` returns or throws, now or later. */
  readonly settle: (work: () => MaybePromise<Output>) => void;
  readonly onStop: (cleanup: () => void) => void;
  readonly onEvent: (accept: NonNullable<RunningEffect['accept']>) => void;
}

export interface EffectDefinition<Input, Output> {
  /** See {@link RunningEffect.durable}. */
  readonly durable?: boolean;
  /** For an effect that users invoke: what an error calls it, and the keys that its input may have. */
  readonly takes?: { readonly name: string; readonly keys: readonly string[] };
  /** Leaves the input out of checkpoints. */
  readonly transientInput?: boolean;
  subject?(input: Input): WaitSubject;
  /** A durable timer, set when the effect first starts. */
  timeoutMs?(input: Input, host: FlowHost): number | undefined;
  /** Whether that timer waits for a moment rather than for a length of time. */
  waitsForMoment?(input: Input): boolean;
  /** Sets the timer afresh when the effect is restored, for work that then starts over. */
  readonly timesEachStart?: boolean;
  onTimeout?(input: Input, host: FlowHost): Output;
  /** What it keeps in place of its input, worked out once as it is made. */
  prepare?(input: Input, host: FlowHost, self: AnyActorRef): Input;
  /** See {@link RunningEffect.reserves}. */
  readonly reserves?: readonly string[];
  /** Takes an event that a machine sends it. What it throws fails the effect. */
  receive?(event: EventObject, input: Input, host: FlowHost): void;
  start(scope: EffectScope<Input, Output>): void;
}

type EffectEvent = { type: 'effect.done'; output: unknown } | { type: 'effect.failed'; error: PartitureError };

const TIMEOUT = 'effect.timeout';
/** The event of a timer that waits for a moment, and so follows the wall clock wherever that goes. */
export const MOMENT_CAME = 'effect.moment';

export function checkDuration(name: string, ms: number): number {
  if (Number.isFinite(ms) && ms >= 0) return ms;
  throw new PartitureError('ARGUMENT_INVALID', `${name} must be a number of milliseconds from 0 up, not ${ms}.`);
}

function run<Input, Output>(
  definition: EffectDefinition<Input, Output>,
  snapshot: EffectSnapshot<Input, Output>,
  { self, system }: AnyActorScope,
): void {
  const host = hostOf(self);
  const input = snapshot.input as Input;
  const restored = snapshot.restored ?? false;
  let live = true;
  let cleanup: (() => void) | undefined;
  const stop = (): void => {
    live = false;
    cleanup?.();
    cleanup = undefined;
  };
  const finish = (event: EffectEvent): void => {
    if (live) self.send(event);
    stop();
  };
  const succeed = (output: Output): void => finish({ type: 'effect.done', output });
  const fail = (thrown: unknown): void => {
    const error = toPartitureError(thrown);
    // A durable effect may have taken a message by now, so it cannot be run again.
    if (live && !definition.durable && host.effects.admit(error)) stop();
    else finish({ type: 'effect.failed', error });
  };
  const settle = (work: () => MaybePromise<Output>): void => {
    let result: MaybePromise<Output>;
    try {
      result = work();
    } catch (thrown) {
      return fail(thrown);
    }
    if (isPromiseLike(result)) Promise.resolve(result).then(succeed, fail);
    else succeed(result);
  };
  try {
    const { takes } = definition;
    if (takes && !restored) requireKnownKeys(`The input of ${takes.name}`, input ?? {}, takes.keys);
    const subject = definition.subject?.(input) ?? { for: 'call' };
    const running: RunningEffect = {
      durable: definition.durable ?? false,
      subject,
      sinceMs: snapshot.sinceMs ?? 0,
      reserves: definition.reserves,
      stop,
    };
    host.effects.started(self, running);
    const onStop = (action: () => void): void => (live ? void (cleanup = action) : action());
    definition.start({ input, host, self, restored, settle, onStop, onEvent: (accept) => (running.accept = accept) });
    const timeoutMs =
      live && (!restored || definition.timesEachStart) ? definition.timeoutMs?.(input, host) : undefined;
    if (timeoutMs === undefined) return;
    const type = definition.waitsForMoment?.(input) ? MOMENT_CAME : TIMEOUT;
    system.scheduler.schedule(self, self, { type }, checkDuration('A timeout', timeoutMs), TIMEOUT);
  } catch (thrown) {
    fail(thrown);
  }
}

export function defineEffect<Input, Output>(definition: EffectDefinition<Input, Output>): Effect<Input, Output> {
  type State = EffectSnapshot<Input, Output>;
  const done = (output: unknown): State => ({ status: 'done', output: output as Output, error: undefined });
  const failed = (error: unknown): State => ({ status: 'error', output: undefined, error });
  return {
    config: definition.takes,
    getInitialSnapshot: ({ self }, input) => ({
      status: 'active',
      output: undefined,
      error: undefined,
      input: definition.prepare ? definition.prepare(input, hostOf(self), self as AnyActorRef) : input,
      sinceMs: hostOf(self).nowMs(),
    }),
    start: (snapshot, scope) => run(definition, snapshot, scope),
    transition(snapshot, event, { self }) {
      if (snapshot.status !== 'active') return snapshot;
      if (!['effect.done', 'effect.failed', TIMEOUT, MOMENT_CAME, 'xstate.stop'].includes(event.type)) {
        try {
          definition.receive?.(event, snapshot.input as Input, hostOf(self));
          return snapshot;
        } catch (thrown) {
          hostOf(self).effects.ended(self);
          return failed(toPartitureError(thrown));
        }
      }
      hostOf(self).effects.ended(self);
      if (event.type === 'xstate.stop') return { status: 'stopped', output: undefined, error: undefined };
      if (event.type === TIMEOUT || event.type === MOMENT_CAME)
        return done(definition.onTimeout?.(snapshot.input as Input, hostOf(self)));
      const outcome = event as EffectEvent;
      return outcome.type === 'effect.done' ? done(outcome.output) : failed(outcome.error);
    },
    getPersistedSnapshot: (snapshot) =>
      merged(snapshot, { input: definition.transientInput ? undefined : snapshot.input, restored: undefined }),
    restoreSnapshot: (persisted) => ({ ...(persisted as State), restored: true }),
  };
}

/** Whether some logic is an effect whose input may have this key. */
export function takesKey(logic: { readonly config?: unknown }, key: string): boolean {
  const { keys } = (logic.config ?? {}) as { keys?: unknown };
  return Array.isArray(keys) && keys.includes(key);
}

/** An effect that is over as soon as `work` is. */
export function effectOf<Input, Output>(
  work: (input: Input, host: FlowHost, self: AnyActorRef) => MaybePromise<Output>,
  takes?: EffectDefinition<Input, Output>['takes'],
): Effect<Input, Output> {
  return defineEffect({ takes, start: ({ input, host, self, settle }) => settle(() => work(input, host, self)) });
}
