import type { AnyStateMachine, AnyStateNode, StateValue } from 'xstate';
import { isMachine, logicOf } from '../../machines/progress/outline.js';
import type { StoredActor } from '../../strategies/definition.js';
import type { StoredTimer } from '../xstate/timers.js';

class Misfit extends Error {}

function activeNodes(node: AnyStateNode, value: StateValue | undefined): AnyStateNode[] {
  const within = typeof value === 'string' ? { [value]: undefined } : (value ?? {});
  const keys = Object.keys(within);
  const lacking = Object.values(node.states).filter((state) => state.type !== 'history' && !keys.includes(state.key));
  if ((node.type === 'compound' && keys.length !== 1) || (node.type === 'parallel' && lacking.length > 0)) {
    throw new Misfit(`the state ${node.id} has other states within it now`);
  }
  return [
    node,
    ...keys.flatMap((key) => {
      const state = Object.hasOwn(node.states, key) ? node.states[key] : undefined;
      if (!state) throw new Misfit(`it waits in the state ${key} of ${node.id}, which is gone`);
      return activeNodes(state, within[key]);
    }),
  ];
}

function check(
  machine: AnyStateMachine,
  stored: StoredActor,
  path: readonly string[],
  timers: readonly StoredTimer[],
): void {
  const nodes = activeNodes(machine.root, stored.value);
  const children = stored.children ?? {};
  for (const node of nodes) {
    for (const { id, src } of node.invoke) {
      if (children[id]?.src !== src)
        throw new Misfit(`the state ${node.id} now invokes the actor ${id}, which was never started`);
    }
  }
  for (const { source, event } of timers) {
    const isOurs = source.length === path.length && source.every((id, index) => id === path[index]);
    if (!isOurs || !event.type.startsWith('xstate.after.') || nodes.some((node) => node.transitions.has(event.type)))
      continue;
    throw new Misfit(`no state takes its timer ${event.type} any more`);
  }
  for (const [id, { src, snapshot }] of Object.entries(children)) {
    const logic = logicOf(machine, src);
    if (!logic) throw new Misfit(`it waits for the actor ${src}, which is gone`);
    if (isMachine(logic) !== (snapshot.value !== undefined))
      throw new Misfit(`the actor ${src} is of another kind now`);
    const isOver = ((snapshot as { status?: string }).status ?? 'active') !== 'active';
    if (isMachine(logic) && !isOver) check(logic, snapshot, [...path, id], timers);
  }
}

/** Why a machine cannot carry on from a checkpoint. XState would restore it all the same, and the flow would hang. */
export function misfitOf(
  machine: AnyStateMachine,
  stored: StoredActor,
  timers: readonly StoredTimer[],
): string | undefined {
  try {
    check(machine, stored, [], timers);
    return undefined;
  } catch (thrown) {
    if (thrown instanceof Misfit) return thrown.message;
    throw thrown;
  }
}
