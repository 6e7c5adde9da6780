import type { AnyActorLogic, AnyStateMachine, OutputFrom } from 'xstate';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { Party } from '../ledger/keys/party.js';
import { isSchema, type Schema } from '../base/schema.js';
import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import { checkAwaitDelivery } from '../machines/protocols/audience.js';
import type { Services } from '../machines/services.js';
import { compileSteps } from '../machines/steps/compile.js';
import { requireLogic } from '../machines/steps/model.js';
import type { Steps } from '../machines/steps/steps.js';
import type { Repeated } from './conflicts.js';
import { makesConverters } from './converters.js';
import { asFlowMachine, checkOptions, exactlyOne, invalidDefinition, provided } from './definition.js';
import type { Definition, DefinitionOptions, Implementations } from './definition.js';
import { checkIdentitySync } from './entry-steps.js';
import { LIFECYCLE_OPTIONS, lifecycleMachine, STRATEGY_ACTORS, type LifecycleOptions } from './lifecycle.js';

/** Something that a node can start. `Given` is its input as a caller writes it. */
export interface Flow<Given = unknown, Output = unknown> extends Definition {
  readonly input: Schema<unknown, Given>;
  readonly startableRemotely: boolean;
  readonly schedulable: boolean;
  /** The same flow with other implementations in its machine. */
  provide(implementations: Implementations): Flow<Given, Output>;
  /** Only for the type checker. */
  readonly types?: { readonly output: Output };
}

/** Decides whether a peer gets an ancestor of a transaction that it was sent. Only a notarisation passes it by. */
export type MayServe = (args: { tx: SignedTransaction; peer: Party; services: Services }) => MaybePromise<boolean>;

/** A list of steps whose result is `Output`. */
export type StepsTo<Output> = { readonly types?: { readonly last: Output } };

/** A flow is declared (with converters and a strategy), or a list of `steps`, or a `machine`. */
export interface FlowOptions<Input, Given, Output, EntryMeta, Meta, Logic>
  extends DefinitionOptions, LifecycleOptions<Input, Output, EntryMeta, Meta> {
  /** Stored with each run and sent to peers, where it picks the responder. Start it with the app's name: `yo.send`. */
  readonly name: string;
  readonly input: Schema<Input, Given>;
  readonly steps?: (steps: Steps<{ readonly input: Input }>) => StepsTo<Output>;
  /** It gets the parsed input as its own. */
  readonly machine?: Logic;
  /** Whether the HTTP API may start it. */
  readonly startableRemotely?: boolean;
  /** Whether a scheduled state may start it. */
  readonly schedulable?: boolean;
  readonly mayServe?: MayServe;
  /** With `false`, it goes on once this node has recorded a transaction, which the node then delivers. Default: `true`. */
  readonly awaitDelivery?: boolean;
}

type AnyOptions = FlowOptions<unknown, unknown, unknown, unknown, unknown, AnyStateMachine>;

/** A hook that gets an entry's index in the whole call, also when only some entries run again after a conflict. */
function withIndexInCall(hook: AnyOptions['afterEntry']): AnyOptions['afterEntry'] {
  return hook && ((args) => hook({ ...args, index: (args.entry as Repeated).indexInCall ?? args.index }));
}

/** A strategy that is provided in place of the flow's own also runs the entries that are built again. */
function forEveryAttempt(implementations: Implementations, { conflictRetries }: AnyOptions): Implementations {
  const [first, again] = STRATEGY_ACTORS;
  const strategy = conflictRetries ? (implementations.actors?.[first] as AnyActorLogic | undefined) : undefined;
  return strategy ? { ...implementations, actors: { [again]: strategy, ...implementations.actors } } : implementations;
}

function machineOf(options: AnyOptions, version: number): AnyStateMachine {
  const { name, steps, machine, mayServe, afterSessions, afterEntry, description } = options;
  const form = exactlyOne(name, options, ['inputConverter', 'processInput', 'steps', 'machine']);
  const own = form === 'steps' || form === 'machine' ? [form] : LIFECYCLE_OPTIONS;
  checkOptions('flow', name, options, [
    'input',
    'startableRemotely',
    'schedulable',
    'mayServe',
    'awaitDelivery',
    ...own,
  ]);
  checkAwaitDelivery(name, options.awaitDelivery, 'DEFINITION_INVALID');
  const hooks = { mayServe, afterSessions: withIndexInCall(afterSessions), afterEntry: withIndexInCall(afterEntry) };
  const flow = { name, version, awaitDelivery: options.awaitDelivery, hooks };
  if (machine) return asFlowMachine(machine, flow, description);
  if (steps) {
    const variables = (input: unknown): { input: unknown } => ({ input });
    return compileSteps(name, { variables, taken: ['input'], flow, description }, steps as never);
  }
  exactlyOne(name, options, ['outputConverter', 'processOutput']);
  const { outputConverter, txStrategy, conflictRetries = 0 } = options;
  if (!Number.isInteger(conflictRetries) || conflictRetries < 0)
    throw invalidDefinition(name, `needs a whole number from 0 as its conflictRetries, not ${conflictRetries}`);
  if (makesConverters(outputConverter))
    throw invalidDefinition(name, `must call its outputConverter: ${outputConverter.name}(…)`);
  if (txStrategy) requireLogic(`The txStrategy of ${name}`, txStrategy);
  checkIdentitySync(name, options.identitySync);
  return lifecycleMachine(flow, options, description);
}

/**
 * Defines a flow.
 *
 * @example
 * const write = defineFlow({
 *   name: 'notes.write',
 *   input: z.object({ text: z.string() }),
 *   inputConverter: ({ input, services }) =>
 *     services.transaction().addOutput(Note, { author: services.me, ...input }).addCommand(notes.commands.Write),
 *   outputConverter: singleState(Note),
 * });
 */
export function defineFlow<
  Input,
  Given,
  Output,
  EntryMeta = undefined,
  Meta = undefined,
  Logic extends AnyStateMachine = never,
>(
  options: FlowOptions<Input, Given, Output, EntryMeta, Meta, Logic>,
): Flow<Given, [Logic] extends [never] ? Output : OutputFrom<Logic>> {
  const { name, input, version = 1, migrate, deadline, startableRemotely = false, schedulable = false } = options;
  if (!isSchema(input)) throw invalidDefinition(name, 'needs a schema under "input", such as z.object({})');
  const loose = options as unknown as AnyOptions;
  const withMachine = (machine: AnyStateMachine): Flow<Given, never> =>
    Object.freeze({
      name,
      version,
      input,
      machine,
      migrate,
      deadline,
      startableRemotely,
      schedulable,
      provide: (implementations: Implementations) =>
        withMachine(provided(name, machine, forEveryAttempt(implementations, loose))),
    });
  return withMachine(machineOf(loose, version));
}
