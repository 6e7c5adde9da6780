import type { AnyStateMachine, AnyStateNode, StateValue } from 'xstate';
import type { Trail } from '../../machines/progress/trail.js';
import { isMachine, logicOf, statesOf } from '../../machines/xstate-internals.js';
import { takes } from '../xstate/expected-events.js';
import type { StoredEvent } from '../xstate/held-events.js';
import { hasEnded, type StoredChild, type StoredSnapshot, type StoredTree } from '../xstate/stored-tree.js';
import type { StoredTimer } from '../xstate/timers.js';
import { isSamePath, markOf } from './paths/marks.js';
import { skippedStep, trailOfActor } from './paths/unmarked.js';

class Misfit extends Error {}

/** What a checkpoint holds beside its actors, and what has been found in it so far. */
interface Surroundings {
  readonly timers: readonly StoredTimer[];
  readonly events: readonly StoredEvent[];
  readonly systemIds: Set<string>;
  readonly isMigrated: boolean;
}

function activeStates(state: AnyStateNode, value: StateValue | undefined): AnyStateNode[] {
  const within = typeof value === 'string' ? { [value]: undefined } : (value ?? {});
  const keys = Object.keys(within);
  const lacking = Object.values(state.states).filter(({ type, key }) => type !== 'history' && !keys.includes(key));
  if ((state.type === 'compound' && keys.length !== 1) || (state.type === 'parallel' && lacking.length > 0)) {
    throw new Misfit(`the state ${state.id} has other states within it now`);
  }
  return [
    state,
    ...keys.flatMap((key) => {
      const inner = Object.hasOwn(state.states, key) ? state.states[key] : undefined;
      if (!inner || inner.type === 'history')
        throw new Misfit(`it waits in the state ${key} of ${state.id}, which is gone`);
      if (inner.type === 'final' && state.type === 'compound' && !state.parent)
        throw new Misfit(`it waits in the state ${inner.id}, which is final now`);
      return activeStates(inner, within[key]);
    }),
  ];
}

function isWithin(state: AnyStateNode, outer: AnyStateNode | undefined): boolean {
  return state.parent !== undefined && (state.parent === outer || isWithin(state.parent, outer));
}

function checkHistory(machine: AnyStateMachine, { historyValue = {} }: StoredSnapshot): void {
  for (const [id, remembered] of Object.entries(historyValue)) {
    const history = statesOf(machine).get(id);
    if (history?.type !== 'history') throw new Misfit(`the history state ${id} is gone`);
    for (const each of remembered) {
      const state = statesOf(machine).get(each.id);
      if (state && state.type !== 'history' && isWithin(state, history.parent)) continue;
      throw new Misfit(`the history state ${id} leads back to the state ${each.id}, which is gone`);
    }
  }
}

function checkInvoked(states: readonly AnyStateNode[], { children = {}, dismissed = [] }: StoredSnapshot): void {
  for (const state of states) {
    for (const { id, src, systemId, onSnapshot } of state.invoke) {
      if (dismissed.includes(id)) continue;
      const child = children[id];
      if (!child || child.src !== src)
        throw new Misfit(`the state ${state.id} now invokes the actor ${id}, which was never started`);
      if (hasEnded(child)) continue;
      if (child.systemId !== systemId) throw new Misfit(`the actor ${id} has another systemId now`);
      if (onSnapshot && !child.syncSnapshot)
        throw new Misfit(`the state ${state.id} now has onSnapshot for the actor ${id}, which was started without`);
    }
  }
  for (const [id, child] of Object.entries(children)) {
    if (child.invoked && !hasEnded(child) && !states.some(({ invoke }) => invoke.some((each) => each.id === id)))
      throw new Misfit(`no state invokes its actor ${id} any more`);
  }
}

function checkEvents(
  machine: AnyStateMachine,
  states: readonly AnyStateNode[],
  path: readonly string[],
  { timers, events }: Surroundings,
): void {
  const isHere = (other: readonly string[]): boolean =>
    other.length === path.length && other.every((key, index) => key === path[index]);
  for (const { source, target, event, expected } of timers) {
    if (!isHere(target ?? source)) continue;
    const isAfter = !target && event.type.startsWith('xstate.after.');
    const isTaken = isAfter
      ? states.some(({ transitions }) => transitions.has(event.type))
      : !expected || takes(machine, event.type);
    if (!isTaken) throw new Misfit(`no state takes its timer ${event.type} any more`);
  }
  for (const { target, event, expected } of events) {
    if (expected && isHere(target) && !takes(machine, event.type))
      throw new Misfit(`no state takes the event ${event.type} any more, which is on its way`);
  }
}

function checkPath(
  machine: AnyStateMachine,
  states: readonly AnyStateNode[],
  { mark }: StoredSnapshot,
  trail: Trail | undefined,
): void {
  const place = `${states.at(-1)?.path.join('/')} of ${machine.id}`;
  if (mark !== undefined) {
    if (isSamePath(mark, markOf(states) ?? mark)) return;
    throw new Misfit(`it waits in ${place}, and a step before that has been added, removed, renamed or moved`);
  }
  const skipped = skippedStep(machine, states, trail);
  if (skipped)
    throw new Misfit(`it waits in ${place}, and would skip the step ${skipped.key}, which is before that now`);
}

/** An ended actor matters only for those below it that XState has left running. */
function matters(child: StoredChild): boolean {
  return !hasEnded(child) || Object.values(child.snapshot.children ?? {}).some(matters);
}

/** Where an actor is among a flow's actors, and its part of the flow's trail if that can be relied on. */
interface Place {
  readonly path: readonly string[];
  readonly trail: Trail | undefined;
}

function checkChild(parent: AnyStateMachine, child: StoredChild, place: Place, around: Surroundings): void {
  const { src, snapshot, systemId } = child;
  const logic = logicOf(parent, src);
  if (!logic) throw new Misfit(`it waits for the actor ${src}, which is gone`);
  if (isMachine(logic) !== (snapshot.value !== undefined)) throw new Misfit(`the actor ${src} is of another kind now`);
  if (systemId !== undefined && !hasEnded(child)) {
    if (around.systemIds.has(systemId)) throw new Misfit(`two actors have the systemId ${systemId}`);
    around.systemIds.add(systemId);
  }
  if (isMachine(logic)) checkMachine(logic, snapshot, place, around, hasEnded(child));
}

function checkMachine(
  machine: AnyStateMachine,
  stored: StoredSnapshot,
  { path, trail }: Place,
  around: Surroundings,
  isOver: boolean,
): void {
  const states = isOver ? [] : activeStates(machine.root, stored.value);
  if (!isOver) {
    checkInvoked(states, stored);
    checkHistory(machine, stored);
    checkEvents(machine, states, path, around);
    if (!around.isMigrated) checkPath(machine, states, stored, trail);
  }
  for (const [key, child] of Object.entries(stored.children ?? {})) {
    if (!matters(child)) continue;
    checkChild(machine, child, { path: [...path, key], trail: trail && trailOfActor(states, key, trail) }, around);
  }
}

/**
 * Why a machine cannot carry on from a checkpoint. XState would restore it all the same, and the flow would hang or skip
 * a step. A migration vouches for the path to where it puts the flow.
 */
export function misfitOf(
  machine: AnyStateMachine,
  { root, timers = [], events = [] }: StoredTree,
  { isMigrated, trail }: { readonly isMigrated: boolean; readonly trail?: Trail },
): string | undefined {
  try {
    checkMachine(machine, root, { path: [], trail }, { timers, events, systemIds: new Set(), isMigrated }, false);
    return undefined;
  } catch (thrown) {
    if (thrown instanceof Misfit) return thrown.message;
    throw thrown;
  }
}
