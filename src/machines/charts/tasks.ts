import { assign, enqueueActions, type AnyActorLogic, type AnyActorRef, type AnyEventObject } from 'xstate';
import type { AnyMachineSnapshot } from 'xstate';
import { amendError, toPartitureError, type PartitureError } from '../../base/errors.js';
import { isPromiseLike, type MaybePromise } from '../../base/maybe-promise.js';
import { defineEffect } from '../effects/effect.js';
import { afterChanges, rethrow } from '../failure.js';
import { HoldError, isStorageFault } from '../hold.js';
import { hostOf, type FlowHost } from '../host.js';
import { parentOf } from '../xstate-internals.js';

/** What a task raises when it has ended, unless it names an event of its own. */
export type TaskEvent = { readonly type: 'done' } | { readonly type: 'failed'; readonly error: PartitureError };

/** New values for the context, and perhaps another event to raise than `done`. */
type Result<Context> = (Partial<Context> & { readonly raise?: AnyEventObject }) | void;

/**
 * The work of one state of a protocol. It usually has all that it needs in memory, and ends at once. If it has to read
 * the database or wait for a hook, an actor waits for it, and runs it again if the flow is restored meanwhile.
 */
export type Task<Context> = (context: Context, host: FlowHost, self: AnyActorRef) => MaybePromise<Result<Context>>;

type Work = () => MaybePromise<Result<object>>;

/** The part of `enqueueActions` that is used here. Its own type needs the whole machine's. */
interface Queue {
  assign(patch: object): void;
  raise(event: AnyEventObject): void;
  spawnChild(src: string, options: { id: string; input: { work: Work } }): void;
  stopChild(id: string): void;
}

interface ActionArgs {
  readonly context: unknown;
  readonly event: { readonly actorId: string; readonly output?: Result<object>; readonly error?: unknown };
  readonly self: AnyActorRef;
  readonly enqueue: Queue;
}

type Action = () => void;

function queueing(collect: (args: ActionArgs) => void): Action {
  return enqueueActions(collect as never) as unknown as Action;
}

function finish(enqueue: Queue, result: Result<object>): void {
  const { raise = { type: 'done' }, ...patch } = result ?? {};
  if (result) enqueue.assign(patch);
  enqueue.raise(raise);
}

function actionOf<Context>(name: string, task: Task<Context>): Action {
  return queueing(({ context, self, enqueue }) => {
    const wait = (work: Work): void => enqueue.spawnChild(name, { id: name, input: { work } });
    try {
      const host = hostOf(self);
      host.beforeStep?.(self, name);
      const result = task(context as Context, host, self);
      if (!isPromiseLike(result)) return finish(enqueue, result);
      const promise = Promise.resolve(result);
      // The machine may be stopped before its actor starts to listen.
      promise.catch(() => undefined);
      wait(() => promise);
    } catch (thrown) {
      const error = toPartitureError(thrown);
      // A hold needs an actor to stay in, which a retry starts again.
      if (error instanceof HoldError || isStorageFault(error)) wait(() => Promise.reject(error));
      else enqueue.raise({ type: 'failed', error });
    }
  });
}

function actorOf<Context>(task: Task<Context>): AnyActorLogic {
  return defineEffect<{ work: Work } | undefined, Result<object>>({
    transientInput: true,
    start({ input, host, self, settle }) {
      const machine = parentOf(self) ?? self;
      settle(
        input?.work ?? (() => task((machine.getSnapshot() as AnyMachineSnapshot).context as Context, host, machine)),
      );
    },
  });
}

/**
 * Makes each task an action of its name, for a state's `entry`. `actions` and `actors` go into `setup`, and `on` into the
 * machine's root, where it turns the end of a task that had to wait into the same events as that of one that did not.
 */
export function defineTasks<Context>(): <Name extends string>(
  tasks: Record<Name, Task<Context>>,
) => {
  actions: Record<Name, Action>;
  actors: Record<never, never>;
  on: Record<never, never>;
} {
  return <Name extends string>(tasks: Record<Name, Task<Context>>) => {
    const entries = Object.entries<Task<Context>>(tasks);
    const ending = (tell: (args: ActionArgs) => void): object => ({
      guard: ({ event }: ActionArgs) => Object.hasOwn(tasks, event.actorId),
      actions: queueing((args) => {
        args.enqueue.stopChild(args.event.actorId);
        tell(args);
      }),
    });
    return {
      actions: Object.fromEntries(entries.map(([name, task]) => [name, actionOf(name, task)])) as Record<Name, Action>,
      actors: { ...Object.fromEntries(entries.map(([name, task]) => [name, actorOf(task)])), _failed: rethrow },
      on: {
        'xstate.done.actor.*': ending(({ event, enqueue }) => finish(enqueue, event.output)),
        'xstate.error.actor.*': ending(({ event, enqueue }) => enqueue.raise({ type: 'failed', error: event.error })),
      },
    };
  };
}

/**
 * The transition to a protocol's state `failed`. The error is the event's, unless `errorOf` gives another.
 *
 * @param step what the error calls the place where it arose
 * @param actions the names of actions to take on the way
 */
export function fail<Args = { readonly event: { readonly error: unknown } }>(
  step: string,
  errorOf?: (args: Args) => unknown,
  ...actions: string[]
): { readonly target: '#failed' } {
  const keepError = assign((args) => {
    const error = toPartitureError(errorOf ? errorOf(args as Args) : (args.event as { error?: unknown }).error);
    return { error: amendError(error, { step: [step, error.step].filter(Boolean).join('/') || undefined }) };
  });
  return { target: '#failed', meta: { failed: true }, actions: [...actions, keepError] } as { target: '#failed' };
}

type Failure = { readonly context: { readonly error: PartitureError }; readonly self: AnyActorRef };

/** The two states in which every protocol ends. An error that no state handles is XState's way for a machine to fail. */
export const endings = {
  done: { id: 'done', type: 'final' },
  failed: {
    id: 'failed',
    meta: { hidden: true },
    invoke: { id: '_failed', src: '_failed', input: ({ context, self }: Failure) => afterChanges(context.error, self) },
  } as { readonly id: 'failed' },
} as const;

/** The `meta` of a state that is no step of the progress tree. */
export const hidden = { hidden: true } as const;
