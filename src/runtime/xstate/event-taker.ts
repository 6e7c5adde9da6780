import type { AnyActorRef, AnyEventObject, AnyMachineSnapshot } from 'xstate';
import { isPlainMachine } from '../../machines/machine-meta.js';
import { machineOf, parentOf, passesOn } from '../../machines/xstate-internals.js';
import { isAlive, type Family } from './family.js';

/**
 * The actor that gets an event from outside the flow: the innermost plain machine that has a transition for it. If one
 * around that would pass the event on, as with `forwardTo`, the event goes its way, so that no transition is skipped.
 */
export function takerOf(family: Family, event: AnyEventObject): AnyActorRef | undefined {
  const snapshotOf = (actor: AnyActorRef): AnyMachineSnapshot | undefined =>
    isPlainMachine(machineOf(actor)) && isAlive(actor) ? (actor.getSnapshot() as AnyMachineSnapshot) : undefined;
  let taker = family.members().findLast((actor) => snapshotOf(actor)?.can(event));
  for (let outer = taker && parentOf(taker); outer; outer = parentOf(outer)) {
    const snapshot = snapshotOf(outer);
    if (snapshot && passesOn(snapshot, event)) taker = outer;
  }
  return taker;
}
