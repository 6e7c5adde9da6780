import type { AnyStateMachine, AnyStateNode } from 'xstate';
import { isStep, metaOf } from '../../../machines/progress/outline.js';
import type { Trail } from '../../../machines/progress/trail.js';
import { isLibraryMachine, isStepList, machinesOf, stepsBefore } from './marks.js';

// The first release stored no marks. Its progress trail still shows the steps that a flow has entered.

function currentStep(trail: Trail | undefined, name: string): Trail | undefined {
  return trail?.steps.findLast((step) => step.name === name && step.status === 'current');
}

/** The part of a machine's trail that has the steps within an active state. */
function trailWithin(state: AnyStateNode | undefined, own: Trail | undefined): Trail | undefined {
  if (!state) return own;
  const around = trailWithin(state.parent, own);
  return isStep(state) ? currentStep(around, state.key) : around;
}

/** The part of a machine's trail that has the steps of one of its actors. Nothing if a user's steps share that part. */
export function trailOfActor(states: readonly AnyStateNode[], id: string, own: Trail | undefined): Trail | undefined {
  const invoker = states.find(({ invoke }) => invoke.some((each) => each.id === id));
  const around = trailWithin(invoker ?? states.at(-1), own);
  if (invoker?.invoke.length !== 1) return currentStep(around, `#${id}`);
  return isStep(invoker) || isLibraryMachine(invoker.machine) ? around : undefined;
}

/** The steps within a hidden one are listed beside its neighbours, and one of the same name would wipe those out. */
function hidesSteps(state: AnyStateNode): boolean {
  const { hidden, optional } = metaOf(state);
  return hidden === true && !optional && (state.type === 'compound' || machinesOf(state).length > 0);
}

/** A step that a list in these states must have run by now, and that its trail lacks or has in another place. */
export function skippedStep(
  machine: AnyStateMachine,
  states: readonly AnyStateNode[],
  own: Trail | undefined,
): AnyStateNode | undefined {
  const waiting = states.at(-1);
  if (!waiting || !isStep(waiting) || !isStepList(machine) || isLibraryMachine(machine)) return undefined;
  const before = stepsBefore(waiting);
  for (const [index, list] of states.entries()) {
    // A handler runs without the rest of its `try`.
    if (states[index + 1]?.key.startsWith('_') || (!isStep(list) && list.parent && !metaOf(list).optional)) continue;
    const entered = trailWithin(list, own)?.steps.map(({ name }) => name);
    if (!entered || Object.values(list.states).some(hidesSteps)) continue;
    let from = 0;
    for (const step of before.filter((each) => each.parent === list && isStep(each) && !metaOf(each).isConditional)) {
      from = entered.indexOf(step.key, from) + 1;
      if (from === 0) return step;
    }
  }
  return undefined;
}
