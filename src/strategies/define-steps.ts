import { checkDefinitionName } from '../ledger/schema.js';
import { compileSteps, type Machine } from '../machines/steps/compile.js';
import type { Steps } from '../machines/steps/steps.js';

/**
 * Compiles a list of steps to a machine, which other steps and machines can invoke. Sessions that it opens belong to
 * the flow that invoked it.
 *
 * @example
 * const askPrice = defineSteps<{ seller: Session }>('askPrice')((steps) =>
 *   steps.sendAndReceive('price', z.number(), ({ input }) => ({ session: input.seller, payload: 'price?' })),
 * );
 */
export function defineSteps<Input>(
  name: string,
): <Vars, Output>(list: (steps: Steps<{ readonly input: Input }>) => Steps<Vars, Output>) => Machine<Input, Output> {
  checkDefinitionName('machine', name);
  return (list) => compileSteps(name, { variables: (input: Input) => ({ input }), taken: ['input'] }, list);
}
