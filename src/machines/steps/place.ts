import { assign, type AnyActorLogic, type AnyActorRef } from 'xstate';
import { amendError, toPartitureError, type PartitureError } from '../../base/errors.js';
import { merged } from '../../base/merged.js';
import { hostOf } from '../host.js';
import type { LooseArgs, Test, Variables } from './model.js';

/** The context of a compiled machine: the variables, and what the last state's entry action decided. */
export type Context = Variables & { _next?: 'yes' | 'no' | 'wait' | 'fail'; _error?: PartitureError };

/** A state's configuration. XState's own type for it cannot describe states that are made at run time. */
export type StateConfig = Record<string, unknown>;

/** Where a transition leads, and what it assigns on the way. That must not throw. */
export interface Way {
  /** The id of a state. */
  readonly target: string;
  readonly actions?: readonly unknown[];
}

/** Where a step stands in its machine. */
export interface Place {
  /** The state's id: the names of the steps around it and its own, joined by slashes. */
  readonly id: string;
  /** The same without hidden steps: what an error calls it. */
  readonly label: string;
  readonly next: Way;
  /** Present if the next step has a `when`, which this step's action decides so that it costs no state of its own. */
  readonly gate?: { readonly test: Test; readonly label: string; readonly otherwise: Way };
  /** The id of the state that takes its errors. */
  readonly onError: string;
  /** The machine's actors, to which the step adds its own. */
  readonly actors: Record<string, AnyActorLogic>;
  /** The machine's steps that run a function, by id, to which such a step adds itself. */
  readonly runSteps: Map<string, Place>;
}

export interface ActionArgs {
  readonly context: Context;
  readonly event: { type: string; output?: unknown; error?: unknown; actorId?: string };
  readonly self: AnyActorRef;
  readonly spawn: (src: string, options: { id: string; input: unknown }) => unknown;
}

export function argsOf({ context, self }: Pick<ActionArgs, 'context' | 'self'>): LooseArgs {
  const args: Record<string, unknown> = Object.assign({}, context);
  args.services = hostOf(self).services;
  args.self = self;
  return args as LooseArgs;
}

export function assigning(change: (args: ActionArgs) => Context): unknown {
  return assign(change as never);
}

/** The change to the context that sends a machine to the state that takes the step's errors. */
export function failure({ label }: Pick<Place, 'label'>, thrown: unknown, context?: Context): Context {
  const error = toPartitureError(thrown);
  // A handler that throws its error on leaves it with the step where it arose.
  if (error === context?.error) return { _next: 'fail', _error: error };
  const step = [label, error.step].filter(Boolean).join('/');
  return { _next: 'fail', _error: step === '' ? error : amendError(error, { step }) };
}

/** An assignment whose errors go to the nearest `try`. Left to XState, they would end the whole machine. */
export function guarded(place: Place, change: (args: ActionArgs) => Context): unknown {
  return assigning((args) => {
    try {
      hostOf(args.self).beforeStep?.(args.self, place.id);
      return change(args);
    } catch (thrown) {
      return failure(place, thrown, args.context);
    }
  });
}

export function toError(place: Place): StateConfig {
  return { target: `#${place.onError}`, meta: { failed: true } };
}

export function along({ target, actions }: Way, ...first: unknown[]): StateConfig {
  return { target: `#${target}`, actions: [...first, ...(actions ?? [])] };
}

/** The change to the context once a step's function has given `patch`: that, and the way on. */
export function success({ gate }: Place, { context, self }: ActionArgs, patch: object | undefined): Context {
  if (!gate) return merged(patch, { _next: 'yes' });
  try {
    return merged(patch, { _next: gate.test(argsOf({ context: merged(context, patch ?? {}), self })) ? 'yes' : 'no' });
  } catch (thrown) {
    return merged(patch, failure(gate, thrown, context));
  }
}

/** Eventless transitions that follow what the state's last assignment decided. */
export function follow(place: Place, ways: { yes: Way; no?: Way; failed?: boolean }): StateConfig[] {
  const is = (next: Context['_next']) => (args: ActionArgs) => args.context._next === next;
  return [
    { guard: is('yes'), ...along(ways.yes), meta: ways.failed ? { failed: true } : undefined },
    ...(ways.no ? [{ guard: is('no'), ...along(ways.no) }] : []),
    { guard: is('fail'), ...toError(place) },
  ];
}
