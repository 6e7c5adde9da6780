import type { AnyActorRef } from 'xstate';
import { checkDefinitionName, isSchema, parseNow, validateNow, type Schema } from '../base/schema.js';
import { servicesOf } from '../machines/host.js';
import type { Machine } from '../machines/machine.js';
import { compileSteps } from '../machines/steps/compile.js';
import type { Steps } from '../machines/steps/steps.js';
import { invalidDefinition } from './definition.js';

export type StepList<Input, Vars, Output> = (steps: Steps<{ readonly input: Input }>) => Steps<Vars, Output>;

/**
 * Compiles a list of steps to a machine, which other steps and machines can invoke. Sessions that it opens belong to
 * the flow that invoked it.
 *
 * @example
 * const askPrice = defineSteps({
 *   name: 'askPrice',
 *   input: z.object({ seller: sessionSchema }),
 *   steps: (steps) =>
 *     steps.sendAndReceive('price', z.number(), ({ input }) => ({ session: input.seller, payload: 'price?' })),
 * });
 */
export function defineSteps<Input, Given, Vars, Output>(definition: {
  readonly name: string;
  readonly input: Schema<Input, Given>;
  readonly steps: StepList<Input, Vars, Output>;
}): Machine<Given, Output>;
/**
 * The same for an input that has no schema, such as one that holds a transaction.
 *
 * @example
 * const idOf = defineSteps<{ tx: SignedTransaction }>('idOf')((steps) => steps.output(({ input }) => input.tx.id));
 */
export function defineSteps<Input>(
  name: string,
): <Vars, Output>(list: StepList<Input, Vars, Output>) => Machine<Input, Output>;
export function defineSteps(
  given: string | { name: string; input: Schema<unknown>; steps: StepList<unknown, unknown, unknown> },
): unknown {
  const name = typeof given === 'string' ? given : given?.name;
  checkDefinitionName('machine', name);
  const compile = (
    list: StepList<unknown, unknown, unknown>,
    parse = (input: unknown, _self: AnyActorRef): unknown => input,
    takesSession = (): boolean => true,
  ): unknown => {
    const variables = (input: unknown, self: AnyActorRef): { input: unknown } => ({ input: parse(input, self) });
    return compileSteps(name, { variables, taken: ['input'], takesSession }, list);
  };
  if (typeof given === 'string') return (list: StepList<unknown, unknown, unknown>) => compile(list);
  if (!isSchema(given.input) || typeof given.steps !== 'function')
    throw invalidDefinition(name, 'needs a schema under "input", and a function under "steps"');
  const subject = { name: `the input of ${name}`, code: 'INPUT_INVALID' };
  const needsInput = (): boolean => validateNow(given.input, {}, subject).issues !== undefined;
  const parse = (input: unknown, self: AnyActorRef): unknown =>
    parseNow(given.input, input, { ...subject, directory: { party: (name) => servicesOf(self).party(name) } });
  return compile(given.steps, parse, needsInput);
}
