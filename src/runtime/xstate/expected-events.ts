import type { AnyActorRef, AnyEventObject, AnyStateMachine } from 'xstate';
import { isPlainMachine } from '../../machines/machine-meta.js';
import { machineOf, statesOf } from '../../machines/xstate-internals.js';

/** Whether any state of a machine has a transition for events of a type. */
export function takes(machine: AnyStateMachine, type: string): boolean {
  const fits = (key: string): boolean =>
    key === type || key === '*' || (key.endsWith('.*') && `${type}.`.startsWith(key.slice(0, -1)));
  return [...statesOf(machine).values()].some((state) => [...state.transitions.keys()].some(fits));
}

/** Marks an event on its way to a plain machine that knows it, so that a later version of that machine must too. */
export function isExpected(target: AnyActorRef, { type }: AnyEventObject): true | undefined {
  const machine = machineOf(target);
  return (isPlainMachine(machine) && takes(machine, type)) || undefined;
}
