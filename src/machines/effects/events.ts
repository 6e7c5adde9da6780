import type { AnyStateMachine } from 'xstate';
import { PartitureError, quote } from '../../base/errors.js';
import { refusalOf, validateNow, type Schema } from '../../base/schema.js';
import type { Directory } from '../../base/zod/reader.js';
import { isMachine, logicOf } from '../xstate-internals.js';

/** Any event that a caller can send to a flow. */
export type FlowEvent = { readonly type: string; readonly [field: string]: unknown };

/** The events that a flow takes: for each type, the schema of the event's other fields. */
export type EventSchemas = Readonly<Record<string, Schema<unknown, object>>>;

/** The events that pass these schemas, as a caller writes them. */
export type EventFromSchemas<Events extends EventSchemas> = {
  [Type in keyof Events & string]: Events[Type] extends Schema<unknown, infer Given>
    ? Given extends Record<string, never>
      ? { readonly type: Type }
      : { readonly type: Type } & { readonly [Field in keyof Given]: Given[Field] }
    : never;
}[keyof Events & string];

/** What `waitForEvent` says of itself. */
export interface AwaitedEvent {
  readonly type: string;
  readonly check: unknown;
}

export function awaitedBy(logic: unknown): AwaitedEvent | undefined {
  return (logic as { awaits?: AwaitedEvent } | undefined)?.awaits;
}

/** Each `waitForEvent` of a machine, and of the machines that it invokes. */
export function* awaitedWithin(root: AnyStateMachine): Generator<AwaitedEvent, void> {
  const machines = new Set([root]);
  for (const machine of machines) {
    const states = [machine.root];
    for (const state of states) states.push(...Object.values(state.states));
    const invoked = states.flatMap(({ invoke }) => invoke.flatMap(({ src }) => (typeof src === 'string' ? src : [])));
    for (const src of [...Object.keys(machine.implementations.actors), ...invoked]) {
      const logic = logicOf(machine, src);
      const awaited = awaitedBy(logic);
      if (awaited) yield awaited;
      if (isMachine(logic)) machines.add(logic);
    }
  }
}

/** Refuses an event that is not among those that a flow declares, if it declares any. */
export function checkDeclaredEvent(
  { name, events }: { readonly name: string; readonly events?: EventSchemas },
  { type, ...fields }: FlowEvent,
  directory: Directory,
): void {
  if (!events) return;
  const schema = Object.hasOwn(events, type) ? events[type] : undefined;
  if (!schema) {
    const known = Object.keys(events).join(', ') || 'none';
    throw new PartitureError('EVENT_INVALID', `${name} takes no event ${quote(type)}. It takes ${known}.`);
  }
  const subject = { name: type, code: 'EVENT_INVALID', directory };
  const { issues } = validateNow(schema, fields, subject);
  if (issues) throw refusalOf(issues, subject);
}
