import { createMachine, type AnyStateMachine, type AnyStateNode, type StateValue } from 'xstate';
import { DEADLINE_LENGTH_RULE, isDeadlineLength } from '../base/deadline.js';
import { PartitureError, quote } from '../base/errors.js';
import { checkDefinitionName } from '../base/schema.js';
import { flowMetaOf, type FlowMeta } from '../machines/flow-meta.js';
import { machineMetaOf } from '../machines/machine-meta.js';
import { metaOf } from '../machines/progress/outline.js';
import { isMachine } from '../machines/xstate-internals.js';

/** A waiting machine as a checkpoint holds it. */
export interface StoredActor {
  value?: StateValue;
  context?: Record<string, unknown>;
  /** By the id of the invoked or spawned actor. `src` names its logic in the machine's `actors`. */
  children?: Record<string, { src: string; snapshot: StoredActor }>;
}

/** What flows and responders have in common. */
export interface Definition {
  readonly name: string;
  readonly version: number;
  /** The statechart that the node runs. */
  readonly machine: AnyStateMachine;
  readonly migrate?: (stored: StoredActor, fromVersion: number) => StoredActor;
  /** How many milliseconds each run has, unless its caller says otherwise. */
  readonly deadline?: number;
}

export interface DefinitionOptions {
  /** A whole number from 1, which peers can read. Raise it when a waiting flow would no longer fit. Default: 1. */
  readonly version?: number;
  /** Turns the checkpoint of an earlier version that is not installed into one of this version. */
  readonly migrate?: Definition['migrate'];
  readonly description?: string;
  /**
   * How many milliseconds after its start a run fails with `DEADLINE_PASSED`, unless its transaction is in flight by
   * then. `Infinity` exempts a responder from the node's `responderDeadlineMs`.
   */
  readonly deadline?: number;
}

/** What `provide` can replace: the same as on any XState machine. */
export type Implementations = Parameters<AnyStateMachine['provide']>[0];

export function invalidDefinition(name: string, fault: string): PartitureError {
  return new PartitureError('DEFINITION_INVALID', `${name} ${fault}.`);
}

/** A mistyped option would otherwise be ignored, and with it perhaps a check. */
export function checkOptions(kind: string, name: string, options: DefinitionOptions, known: readonly string[]): void {
  checkDefinitionName(kind, name);
  if (name.startsWith('partiture.')) throw invalidDefinition(name, 'is a name kept for built-in flows. Choose another');
  const allowed = ['name', 'version', 'migrate', 'description', 'deadline', ...known];
  const [unknown] = Object.entries(options).find(([key, value]) => value !== undefined && !allowed.includes(key)) ?? [];
  if (unknown !== undefined) {
    throw invalidDefinition(
      name,
      `has the option ${quote(unknown)}, which does not apply. It can have ${allowed.join(', ')}`,
    );
  }
  const { version = 1, deadline = Infinity } = options;
  if (deadline !== Infinity && !isDeadlineLength(deadline))
    throw invalidDefinition(name, `needs as its deadline ${DEADLINE_LENGTH_RULE}, not ${quote(String(deadline))}`);
  if (!Number.isInteger(version) || version < 1 || version >= 2 ** 31) {
    throw invalidDefinition(name, `needs a whole number from 1 as its version, not ${version}`);
  }
}

/** The name of the one option among `choices` that is given. */
export function exactlyOne(name: string, options: object, choices: readonly string[]): string {
  const given = choices.filter((choice) => (options as Record<string, unknown>)[choice] !== undefined);
  if (given[0] !== undefined && given.length === 1) return given[0];
  throw invalidDefinition(
    name,
    given.length === 0 ? `needs one of ${choices.join(', ')}` : `has ${given.join(' and ')}. Keep one`,
  );
}

/** XState ignores an actor under a name that the machine does not use, and the real one would run in its place. */
export function provided(name: string, machine: AnyStateMachine, implementations: Implementations): AnyStateMachine {
  const within = (node: AnyStateNode): AnyStateNode[] => [node, ...Object.values(node.states).flatMap(within)];
  const invoked = within(machine.root).flatMap((node) => [...node.invoke.map(({ src }) => src), metaOf(node).each]);
  // A list of steps or a protocol also has an actor for each function, but only to wait for its promise.
  const listed = 'builtIn' in machineMetaOf(machine) ? [] : Object.keys(machine.implementations.actors);
  const known = [...new Set([...invoked, ...listed])].filter(
    (src): src is string => typeof src === 'string' && src !== '_failed',
  );
  const unknown = Object.keys(implementations.actors ?? {}).find((src) => !known.includes(src));
  if (unknown === undefined) return machine.provide(implementations);
  throw invalidDefinition(name, `invokes no actor ${quote(unknown)}. It invokes ${known.join(', ') || 'none'}`);
}

/** The same statechart, marked as the root of a flow. */
export function asFlowMachine(machine: AnyStateMachine, flow: FlowMeta, description?: string): AnyStateMachine {
  if (!isMachine(machine)) throw invalidDefinition(flow.name, 'needs an XState machine under "machine"');
  const { config } = machine as { config: { meta?: object; description?: string } };
  const meta = { ...config.meta, flow: { ...flow, wraps: flowMetaOf(machine) } };
  const marked = { ...config, description: description ?? config.description, meta };
  return createMachine(marked as never, machine.implementations as never);
}
