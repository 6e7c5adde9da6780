import type { AnyActorLogic, AnyActorRef } from 'xstate';
import { PartitureError } from '../../base/errors.js';
import type { MaybePromise } from '../../base/maybe-promise.js';

// A list of steps as data, with the types that `Steps` tracks for its users taken off.

export type Variables = Record<string, unknown>;
export type LooseArgs = Variables & { readonly self: AnyActorRef };
export type Test = (args: LooseArgs) => boolean;

export interface StepLook {
  readonly name: string;
  readonly description?: string;
  readonly hidden?: boolean;
  readonly note?: (vars: Variables) => string;
  readonly when?: Test;
  readonly timeoutMs?: number;
}

export interface RunStep extends StepLook {
  readonly kind: 'run';
  /** Whether it keeps a result under its name. */
  readonly declares: boolean;
  readonly run: (args: LooseArgs) => MaybePromise<object | undefined>;
}

export interface InvokeStep extends StepLook {
  readonly kind: 'invoke';
  readonly logic: AnyActorLogic;
  readonly input: (args: LooseArgs) => unknown;
  readonly update?: (output: unknown, args: LooseArgs) => object | undefined;
  /** An `update` of this library's own, which cannot throw, and so needs no transition to choose a way out. */
  readonly keep?: (output: unknown, variables: Variables) => Variables;
}

export interface EachStep extends StepLook {
  readonly kind: 'each';
  readonly logic: AnyActorLogic;
  readonly plan: (args: LooseArgs) => { inputs: readonly unknown[]; concurrency?: number };
  readonly stopIf?: (ended: object, args: LooseArgs) => boolean;
}

export type BlockStep = StepLook &
  (
    | { readonly kind: 'branch'; readonly test: Test; readonly then: Block; readonly otherwise?: Block }
    | { readonly kind: 'loop'; readonly test: Test; readonly body: Block }
    | {
        readonly kind: 'try';
        readonly body: Block;
        readonly handler: Block;
        readonly codes?: readonly string[];
        readonly showsFailure?: boolean;
        readonly rethrows?: boolean;
      }
  );

export type Step = RunStep | InvokeStep | EachStep | BlockStep;

export interface Block {
  readonly steps: readonly Step[];
  readonly output?: (args: LooseArgs) => unknown;
}

/** Whether a step keeps a result under its name. */
export function declares(step: Step): boolean {
  if (step.kind === 'run') return step.declares;
  return step.kind === 'invoke' ? !step.update && !step.keep : step.kind !== 'loop';
}

/** Some logic is ready to use, and some is made by a function, so it is easy to give that function by mistake. */
export function requireLogic(what: string, logic: unknown): void {
  if (typeof (logic as Partial<AnyActorLogic> | undefined)?.getInitialSnapshot === 'function') return;
  const remedy = typeof logic === 'function' ? `, not a function. Call it: ${logic.name}(…)` : '';
  throw new PartitureError('DEFINITION_INVALID', `${what} needs a machine or other actor logic${remedy}.`);
}
