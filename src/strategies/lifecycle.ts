import type { AnyActorLogic } from 'xstate';
import { defined } from '../base/assert.js';
import { PartitureError } from '../base/errors.js';
import { andThen, type MaybePromise } from '../base/maybe-promise.js';
import { sleep } from '../machines/effects/waiting.js';
import type { FlowMeta } from '../machines/flow-meta.js';
import { hostOf } from '../machines/host.js';
import type { Services } from '../machines/services.js';
import type { Machine } from '../machines/machine.js';
import { compileSteps } from '../machines/steps/compile.js';
import type { StepArgs, Steps } from '../machines/steps/steps.js';
import { createCall, type CallContext, type CallEntry, type CallInput, type EntryInput } from './call-context.js';
import { isWorthRebuilding, joined, openPart, pauseMs, spentStates, unlockOpen } from './conflicts.js';
import { unmatched, vaultCatchUp } from './conflicts.js';
import type { IdentitySync } from './entry-steps.js';
import { simpleTxStrategy } from './tx-strategy.js';

export interface FlowArgs<Input> {
  readonly input: Input;
  readonly services: Services;
}

export type CallArgs<Input, EntryMeta, Meta> = FlowArgs<Input> & { readonly call: CallContext<EntryMeta, Meta> };
export type InputArgs<Input> = FlowArgs<Input> & {
  /** Present when the call is built again after a conflict: the call as far as it has come. */
  readonly earlier?: CallContext;
};
export type EntryArgs<Input, EntryMeta> = FlowArgs<Input> & {
  readonly entry: CallEntry<EntryMeta>;
  readonly index: number;
};

/** The parts of the six-step lifecycle. Each function may be async, and runs at least once. */
export interface LifecycleOptions<Input, Output, EntryMeta, Meta> {
  /** Turns the input into a builder for each transaction. Give this or `processInput`. */
  readonly inputConverter?: (
    args: InputArgs<Input>,
  ) => MaybePromise<EntryInput<EntryMeta> | readonly EntryInput<EntryMeta>[]>;
  /** Turns the input into the whole call, with metadata of its own. */
  readonly processInput?: (args: InputArgs<Input>) => MaybePromise<CallInput<EntryMeta, Meta>>;
  /** A ready-made way to the result, such as `finalizedTxs()`. Give this or `processOutput`. */
  readonly outputConverter?: (args: { readonly call: CallContext }) => MaybePromise<Output>;
  /** Works out the result from the input and the call. */
  readonly processOutput?: (args: CallArgs<Input, EntryMeta, Meta>) => MaybePromise<Output>;
  /** A machine that takes a `StrategyInput` and gives the call. Default: `simpleTxStrategy`. */
  readonly txStrategy?: AnyActorLogic;
  /** Goes on after an entry has failed, and leaves its `error` for `processOutput` to read. */
  readonly continueOnFailure?: boolean;
  /**
   * How often at most the call is built and tried again after a `NOTARY_CONFLICT`, once the vault has caught up. Entries
   * that have ended are not run again. Default: 0.
   */
  readonly conflictRetries?: number;
  readonly identitySync?: IdentitySync;
  readonly initialize?: (args: FlowArgs<Input>) => unknown;
  /** May return another call to take the place of this one. */
  readonly postProcessInput?: (
    args: CallArgs<Input, EntryMeta, Meta>,
  ) => MaybePromise<CallInput<EntryMeta, Meta> | void>;
  readonly afterSessions?: (args: EntryArgs<Input, EntryMeta>) => unknown;
  /** Runs for each entry that succeeded, once its transaction is durable. */
  readonly afterEntry?: (args: EntryArgs<Input, EntryMeta>) => unknown;
  readonly afterAll?: (args: CallArgs<Input, EntryMeta, Meta>) => unknown;
  /** Runs before the flow fails with `error`. It can throw another. */
  readonly onStrategyFailure?: (args: CallArgs<Input, EntryMeta, Meta> & { readonly error: PartitureError }) => unknown;
}

type Options = LifecycleOptions<unknown, unknown, unknown, unknown>;
type Variables = {
  readonly input: unknown;
  readonly call: CallContext; /** Only with `conflictRetries`: when the latest attempt began. */
  readonly triedAtMs?: number;
};

export const LIFECYCLE_OPTIONS: readonly (keyof Options)[] = [
  'inputConverter',
  'processInput',
  'outputConverter',
  'processOutput',
  'txStrategy',
  'continueOnFailure',
  'conflictRetries',
  'identitySync',
  'initialize',
  'postProcessInput',
  'afterSessions',
  'afterEntry',
  'afterAll',
  'onStrategyFailure',
];

/** The failure of the first entry that has one. It tells of other entries, so it is not for peers to read. */
function entryFailure({ entries }: CallContext): PartitureError | undefined {
  const index = entries.findIndex(({ error }) => error);
  const cause = entries[index]?.error;
  if (!cause) return undefined;
  const final = entries.flatMap(({ finalized }, at) => (finalized ? { entry: at + 1, txId: finalized.id } : []));
  const numbers =
    final
      .slice(0, 20)
      .map(({ entry }) => entry)
      .join(', ') + (final.length > 20 ? ` and ${final.length - 20} more` : '');
  const standing = final.length === 0 ? 'No entry is final.' : `Final entries: ${numbers}.`;
  const { code, errorId, peer, details } = cause;
  const step = cause.step?.replace(/^ENTRY\//, '');
  const place = [step && `at ${step}`, peer && `with ${peer}`].filter(Boolean).join(' ');
  const why = cause.message.replace(/[^.!?]$/, '$&.');
  const message =
    entries.length > 1
      ? `Entry ${index + 1} of ${entries.length} failed ${place}: ${why} ${standing}`
      : `${peer && !why.includes(peer) ? `${peer}: ` : ''}${why}${final.length > 0 ? ' The transaction is final.' : ''}`;
  return new PartitureError(code, message, {
    errorId,
    peer,
    step,
    details: { entry: index + 1, final, cause: details },
    cause,
  });
}

function processInput(options: Options, args: InputArgs<unknown>): MaybePromise<CallInput<unknown, unknown>> {
  if (options.processInput) return options.processInput(args);
  return andThen(options.inputConverter?.(args), (entries) => ({ entries: [entries].flat() as EntryInput<unknown>[] }));
}

/** What follows a change to the ledger may act on it outside the node, so it waits until that change is durable. */
async function whenDurable<Args extends StepArgs<Variables>>(args: Args, hook: (args: Args) => unknown): Promise<void> {
  await hostOf(args.self).committed();
  await hook(args);
}

function requireCall(output: CallContext): CallContext {
  if (Array.isArray(output?.entries)) return output;
  throw new PartitureError('DEFINITION_INVALID', 'A tx strategy must give the call context as its output.');
}

/** The ids of the actors that run the tx strategy: at first, and after a conflict. */
export const STRATEGY_ACTORS = ['EXECUTE_TRANSACTIONS/txStrategy', 'EXECUTE_TRANSACTIONS/REBUILD/txStrategy'] as const;

async function buildAgain(
  options: Options,
  { input, services, call: earlier }: StepArgs<Variables>,
): Promise<CallContext> {
  await unlockOpen(earlier, services);
  const call = createCall(await processInput(options, { input, services, earlier }), services);
  const changed = await options.postProcessInput?.({ input, services, call });
  return changed ? createCall(changed, services) : call;
}

/** The loop that follows the first attempt. It stands after that, so that a waiting flow fits with it and without it. */
function retryingConflicts(steps: Steps<Variables>, options: Options): Steps<Variables> {
  const { txStrategy = simpleTxStrategy, continueOnFailure, identitySync, conflictRetries = 0 } = options;
  if (conflictRetries === 0) return steps;
  return steps
    .let(() => ({ rebuilds: 0, attemptMs: 0, part: undefined as CallContext | undefined }))
    .loop(
      'REBUILD',
      ({ call, rebuilds }) => rebuilds < conflictRetries && isWorthRebuilding(call, continueOnFailure),
      (loop) =>
        loop
          .update(
            'MEASURE',
            ({ self, triedAtMs = Infinity }) => ({ attemptMs: Math.max(hostOf(self).nowMs() - triedAtMs, 0) }),
            { hidden: true },
          )
          .invoke('CATCH_UP', vaultCatchUp, ({ call }) => spentStates(call), { description: 'Wait for the vault' })
          .invoke('PAUSE', sleep, ({ rebuilds, attemptMs, services }) => ({
            ms: pauseMs(rebuilds, attemptMs, services),
          }))
          .update('BUILD', async (args) => {
            const part = openPart(args.call, await buildAgain(options, args));
            return part
              ? { part, rebuilds: args.rebuilds + 1, triedAtMs: hostOf(args.self).nowMs() }
              : { call: unmatched(args.call), rebuilds: conflictRetries };
          })
          .invoke(
            'txStrategy',
            txStrategy as typeof simpleTxStrategy,
            ({ part }) => ({ call: defined(part, 'the entries to run again'), continueOnFailure, identitySync }),
            {
              hidden: true,
              when: ({ part }) => part !== undefined,
              update: (ran, { call }) => ({ call: joined(call, requireCall(ran)), part: undefined }),
            },
          ),
      { description: 'Build again after a conflict' },
    );
}

/** The statechart of a declared flow. The strategy is a child of it, so it cannot get the opening or closing wrong. */
export function lifecycleMachine(flow: FlowMeta, options: Options, description?: string): Machine<unknown, unknown> {
  const { txStrategy = simpleTxStrategy, continueOnFailure, identitySync, initialize, postProcessInput } = options;
  const { afterAll, onStrategyFailure } = options;
  const output = options.outputConverter ?? options.processOutput;
  const variables = (input: unknown): Variables => ({ input }) as Variables;
  return compileSteps(flow.name, { variables, flow: { ...flow, isDeclared: true }, description }, (steps) =>
    steps
      .update('INITIALIZE', (args) => andThen(initialize?.(args), () => undefined))
      .update('PROCESS_INPUT', (args) =>
        andThen(processInput(options, args), (call) => ({ call: createCall(call, args.services) })),
      )
      .update('POST_PROCESS_INPUT', (args) =>
        andThen(postProcessInput?.(args), (call) => (call ? { call: createCall(call, args.services) } : undefined)),
      )
      .try(
        'EXECUTE_TRANSACTIONS',
        (body) =>
          body
            .use((list) =>
              options.conflictRetries
                ? list.update('TIME', ({ self }) => ({ triedAtMs: hostOf(self).nowMs() }), { hidden: true })
                : list,
            )
            .invoke(
              'txStrategy',
              txStrategy as typeof simpleTxStrategy,
              ({ call }) => ({ call, continueOnFailure, identitySync }),
              { hidden: true, update: (call) => ({ call: requireCall(call) }) },
            )
            .use((tried) => retryingConflicts(tried, options))
            .output(({ call }) => {
              const failure = continueOnFailure ? undefined : entryFailure(call);
              if (failure) throw failure;
            }),
        (handler) =>
          handler.update('onStrategyFailure', (args) => onStrategyFailure && whenDurable(args, onStrategyFailure), {
            hidden: true,
          }),
        { rethrows: true },
      )
      .update('POST_EXECUTE_TRANSACTIONS', (args) => afterAll && whenDurable(args, afterAll))
      .step('PROCESS_OUTPUT', (args) => output?.(args)),
  );
}
