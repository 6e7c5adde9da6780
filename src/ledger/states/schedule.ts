import { PartitureError } from '../../base/errors.js';
import type { Json, JsonOnly } from '../../base/json-value.js';
import { checkDefinitionName, isSchema, type Schema } from '../../base/schema.js';
import type { ScheduledFlow } from './state.js';

/** The name and the input of a flow that a state can start, apart from what the flow does. */
export interface Schedulable<Input = unknown, Given = unknown> {
  readonly name: string;
  readonly input: Schema<Input, Given>;
  readonly schedulable: true;
}

/**
 * Declares the name and the input of a flow that a state starts. The flow imports the state, so the state cannot import the
 * flow: both import this.
 *
 * @example
 * const settling = defineSchedulable({ name: 'bills.settle', input: z.object({ ref: stateRefSchema }) });
 * const settle = defineFlow({ ...settling, steps });
 */
export function defineSchedulable<Input, Given>(
  definition: Omit<Schedulable<Input, Given>, 'schedulable'> & NoInfer<JsonOnly<Given>>,
): Schedulable<Input, Given> {
  const { name, input } = definition;
  checkDefinitionName('flow', name);
  if (isSchema(input)) return Object.freeze({ name, input, schedulable: true });
  throw new PartitureError('DEFINITION_INVALID', `${name} needs a schema under "input", such as z.object({}).`);
}

/**
 * What a state's `schedule` gives, with the flow and its input checked by the compiler.
 *
 * @example
 * defineState({ …, schedule: (bill, ref) => scheduleFlow(settling, { at: bill.due, input: { ref } }) });
 */
export function scheduleFlow<Given>(
  flow: Schedulable<unknown, Given>,
  schedule: Omit<ScheduledFlow, 'flow' | 'input'> & { readonly input: NoInfer<Given> },
): ScheduledFlow {
  return { ...schedule, flow: flow.name, input: schedule.input as Json };
}
