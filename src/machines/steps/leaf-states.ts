import { stopChild, type AnyActorLogic, type AnyActorScope, type AnyMachineSnapshot } from 'xstate';
import { defined } from '../../base/assert.js';
import { PartitureError, toPartitureError } from '../../base/errors.js';
import { isPromiseLike, type MaybePromise } from '../../base/maybe-promise.js';
import { merged } from '../../base/merged.js';
import { defineEffect, effectOf } from '../effects/effect.js';
import { HoldError, isStorageFault } from '../hold.js';
import { hostOf } from '../host.js';
import { parentOf } from '../xstate-internals.js';
import type { EachStep, InvokeStep, RunStep } from './model.js';
import { along, argsOf, assigning, failure, follow, guarded, success, toError } from './place.js';
import type { ActionArgs, Context, Place, StateConfig } from './place.js';
import type { Settled } from './steps.js';

const DEFAULT_CONCURRENCY = 16;

type Patch = object | undefined;

/**
 * The function runs as the state is entered. If it has its result at once, the machine moves on without an actor;
 * otherwise an effect waits for its promise, and calls it again if the flow is restored meanwhile.
 */
export function runState(step: RunStep, place: Place): StateConfig {
  const { id } = place;
  place.actors[id] = defineEffect<{ work: () => MaybePromise<Patch> } | undefined, Patch>({
    transientInput: true,
    start({ input, self, settle }) {
      const parent = parentOf(self) ?? self;
      const context = (): Context => (parent.getSnapshot() as AnyMachineSnapshot).context as Context;
      settle(input?.work ?? (() => step.run(argsOf({ context: context(), self: parent }))));
    },
  });
  const wait = ({ spawn }: ActionArgs, work: () => MaybePromise<Patch>): Context => {
    spawn(id, { id, input: { work } });
    return { _next: 'wait' };
  };
  const enter = (args: ActionArgs): Context => {
    try {
      hostOf(args.self).beforeStep?.(args.self, id);
      const result = step.run(argsOf(args));
      if (!isPromiseLike(result)) return success(place, args, result);
      const promise = Promise.resolve(result);
      // The machine may be stopped before its effect starts to listen.
      promise.catch(() => undefined);
      return wait(args, () => promise);
    } catch (thrown) {
      const error = toPartitureError(thrown);
      // A hold needs an effect to stay in, which a retry starts again.
      return error instanceof HoldError || isStorageFault(error)
        ? wait(args, () => Promise.reject(error))
        : failure(place, error, args.context);
    }
  };
  place.runSteps.set(id, place);
  return { entry: assigning(enter), always: follow(place, { yes: place.next, no: place.gate?.otherwise }) };
}

const nothing = effectOf(() => undefined);

/**
 * What lets a loop go round again. Its steps may all end at once, and XState would then never leave the one transition.
 * So once the turn is long enough it waits for an actor, whose end the node keeps back until the flow has committed.
 */
export function yielding(place: Place): (args: ActionArgs) => Context {
  const { id } = place;
  place.actors[id] = nothing;
  place.runSteps.set(id, place);
  return ({ self, spawn }) => {
    if (!hostOf(self).mustYield(id)) return { _next: 'yes' };
    spawn(id, { id, input: undefined });
    return { _next: 'wait' };
  };
}

/**
 * The machine's own transitions for the end of any step's promise. They only note the outcome, so a step has the same
 * two ways out whether or not its function is async, and none that it could never take.
 */
export function promiseEndings(runSteps: Place['runSteps']): StateConfig | undefined {
  if (runSteps.size === 0) return undefined;
  const idOf = ({ event }: { event: ActionArgs['event'] }): string => event.actorId ?? '';
  const placeOf = (args: ActionArgs): Place => defined(runSteps.get(idOf(args)), 'the step that ended');
  const ending = (change: (args: ActionArgs) => Context): StateConfig => ({
    guard: (args: ActionArgs) => runSteps.has(idOf(args)),
    actions: [stopChild(idOf), assigning(change)],
  });
  return {
    'xstate.done.actor.*': ending((args) => success(placeOf(args), args, args.event.output as Patch)),
    'xstate.error.actor.*': ending((args) => failure(placeOf(args), args.event.error, args.context)),
  };
}

/** Stands in for an input whose function threw. */
class FailedInput {
  constructor(readonly thrown: unknown) {}
}

/** The same logic, but failing when its input could not be made, so that the error takes the way of `onError`. */
function failingOnInput(logic: AnyActorLogic): AnyActorLogic {
  return Object.assign(Object.create(logic) as AnyActorLogic, {
    getInitialSnapshot(scope: AnyActorScope, input: unknown): unknown {
      if (input instanceof FailedInput) throw input.thrown;
      return logic.getInitialSnapshot(scope, input) as unknown;
    },
  });
}

export function invokeState(step: InvokeStep, place: Place): StateConfig {
  const { name, update, keep } = step;
  place.actors[place.id] = failingOnInput(step.logic);
  const input = (args: ActionArgs): unknown => {
    try {
      return step.input(argsOf(args));
    } catch (thrown) {
      return new FailedInput(thrown);
    }
  };
  const onError = { ...toError(place), actions: assigning(({ event }) => failure(place, event.error)) };
  const invoke = { id: place.id, src: place.id, input, onError };
  if (!update) {
    const kept = assigning(({ context, event }) => keep?.(event.output, context) ?? { [name]: event.output });
    const onDone = along(place.next, kept);
    return { invoke: { ...invoke, onDone } };
  }
  // The update may throw, so the way out is chosen only after it has run.
  const onDone = {
    actions: guarded(place, (args) => merged(update(args.event.output, argsOf(args)), { _next: 'yes' })),
  };
  const entry = assigning(() => ({ _next: 'wait' }));
  return { entry, invoke: { ...invoke, onDone }, always: follow(place, { yes: place.next }) };
}

interface Batch extends Required<ReturnType<EachStep['plan']>> {
  readonly started: number;
  readonly running: number;
  readonly results: readonly Settled<unknown>[];
}

export function eachState(step: EachStep, place: Place): StateConfig {
  place.actors[place.id] = step.logic;
  const advance = ({ spawn }: ActionArgs, batch: Batch): Context => {
    let { started, running } = batch;
    for (; started < batch.inputs.length && running < batch.concurrency; started++, running++) {
      spawn(place.id, { id: String(started + 1), input: batch.inputs[started] });
    }
    if (running > 0) return { _next: 'wait', _batch: { ...batch, started, running } };
    return { _next: 'yes', _batch: undefined, [step.name]: batch.results };
  };
  const begin = (args: ActionArgs): Context => {
    const { inputs, concurrency = DEFAULT_CONCURRENCY } = step.plan(argsOf(args));
    if (!(concurrency >= 1 && Number.isInteger(concurrency))) {
      throw new PartitureError('ARGUMENT_INVALID', `concurrency must be a whole number above 0, not ${concurrency}.`);
    }
    const results = inputs.map(() => Object.freeze({}));
    return advance(args, { inputs, concurrency, started: 0, running: 0, results });
  };
  const settle = (outcomeOf: (event: ActionArgs['event']) => Settled<unknown>): StateConfig => ({
    actions: [
      stopChild(({ event }) => (event as ActionArgs['event']).actorId ?? ''),
      guarded(place, (args) => {
        const batch = args.context._batch as Batch;
        const outcome = Object.freeze(outcomeOf(args.event));
        return advance(args, {
          ...batch,
          running: batch.running - 1,
          started: step.stopIf?.(outcome, argsOf(args)) ? batch.inputs.length : batch.started,
          results: batch.results.with(Number(args.event.actorId) - 1, outcome),
        });
      }),
    ],
  });
  return {
    entry: guarded(place, begin),
    always: follow(place, { yes: place.next }),
    on: {
      'xstate.done.actor.*': settle(({ output }) => ({ output })),
      'xstate.error.actor.*': settle(({ error }) => ({ error: toPartitureError(error) })),
    },
  };
}
