import type { AnyActorLogic, AnyStateMachine, OutputFrom } from 'xstate';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { Party } from '../ledger/keys/party.js';
import { checkDefinitionName, isSchema, type Schema } from '../base/schema.js';
import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import { awaitedWithin, type EventFromSchemas, type EventSchemas, type FlowEvent } from '../machines/effects/events.js';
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

/** Something that a node can start. `Given` is its input as a caller writes it, and `Event` what it can be sent. */
export interface Flow<Given = unknown, Output = unknown, Event = FlowEvent> extends Definition {
  readonly input: Schema<unknown, Given>;
  readonly events?: EventSchemas;
  readonly startableRemotely: boolean;
  readonly schedulable: boolean;
  /** The same flow with other implementations in its machine. */
  provide(implementations: Implementations): Flow<Given, Output, Event>;
  /** Only for the type checker. */
  readonly types?: { readonly output: Output; readonly event?: Event };
}

/** Decides whether a peer gets an ancestor of a transaction that it was sent. Only a notarisation passes it by. */
export type MayServe = (args: { tx: SignedTransaction; peer: Party; services: Services }) => MaybePromise<boolean>;

/** A list of steps whose result is `Output`. */
export type StepsTo<Output> = { readonly types?: { readonly last: Output } };

/** A flow is declared (with converters and a strategy), or a list of `steps`, or a `machine`. */
export interface FlowOptions<Input, Given, Output, EntryMeta, Meta, Logic, Events = EventSchemas>
  extends DefinitionOptions, LifecycleOptions<Input, Output, EntryMeta, Meta> {
  /** Stored with each run and sent to peers, where it picks the responder. Start it with the app's name: `yo.send`. */
  readonly name: string;
  readonly input: Schema<Input, Given>;
  readonly steps?: (steps: Steps<{ readonly input: Input }>) => StepsTo<Output>;
  /** It gets the parsed input as its own. */
  readonly machine?: Logic;
  /** For each type of event that it takes, the schema of the other fields. `run.send` then takes only these. */
  readonly events?: Events;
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
    'events',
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

/** An event that the flow waits for and does not declare could never be sent to it. */
function checkEvents(name: string, events: EventSchemas, machine: AnyStateMachine): void {
  if (typeof events !== 'object' || events === null || Array.isArray(events) || !Object.values(events).every(isSchema))
    throw invalidDefinition(name, 'needs a schema for each type under "events", such as { go: z.object({}) }');
  for (const type of Object.keys(events)) checkDefinitionName('event', type);
  for (const { type } of awaitedWithin(machine))
    if (!Object.hasOwn(events, type))
      throw invalidDefinition(name, `waits for the event ${type}. Add it to its events`);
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
  Events extends EventSchemas = EventSchemas,
>(
  options: FlowOptions<Input, Given, Output, EntryMeta, Meta, Logic, Events>,
): Flow<
  Given,
  [Logic] extends [never] ? Output : OutputFrom<Logic>,
  string extends keyof Events ? FlowEvent : EventFromSchemas<Events>
> {
  const {
    name,
    input,
    events,
    version = 1,
    migrate,
    deadline,
    startableRemotely = false,
    schedulable = false,
  } = options;
  if (!isSchema(input)) throw invalidDefinition(name, 'needs a schema under "input", such as z.object({})');
  const loose = options as unknown as AnyOptions;
  const withMachine = (machine: AnyStateMachine): Flow<Given, never, never> => {
    if (events !== undefined) checkEvents(name, events, machine);
    return Object.freeze({
      name,
      version,
      input,
      ...(events && { events }),
      machine,
      migrate,
      deadline,
      startableRemotely,
      schedulable,
      provide: (implementations: Implementations) =>
        withMachine(provided(name, machine, forEveryAttempt(implementations, loose))),
    });
  };
  return withMachine(machineOf(loose, version));
}
