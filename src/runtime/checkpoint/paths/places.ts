import type { AnyStateMachine, AnyStateNode } from 'xstate';
import { sha256 } from '../../../base/platform.js';
import { machineMetaOf } from '../../../machines/machine-meta.js';
import { isMachine } from '../../../machines/xstate-internals.js';
import {
  describeUsersSteps,
  isLibraryMachine,
  isStepList,
  machinesOf,
  markOf,
  statesWithin,
  stepNameOf,
} from './marks.js';

type Places = Record<string, string>;

const hashOf = (text: string): string => sha256(text).slice(0, 8);

function nameOf(state: AnyStateNode): string {
  if (!state.parent) return '';
  const own = isStepList(state.machine) ? state.key.replace(/^_/, '') : state.key;
  return [nameOf(state.parent), own].filter(Boolean).join('/');
}

function addState(places: Places, name: string, state: AnyStateNode): void {
  const isLeaf = Object.keys(state.states).length === 0;
  const actors = state.invoke.map(({ id, src }) => [id, src]);
  const kinds = machinesOf(state).length;
  for (const { delay } of state.after) places[`${name} after ${String(delay)}`] = 'timer';
  if (!isLeaf && actors.length === 0 && isStepList(state.machine)) return;
  places[name] = hashOf(JSON.stringify([markOf([state]), state.type, actors, kinds]));
}

function addMachine(places: Places, prefix: string, machine: AnyStateMachine, above: readonly AnyStateNode[]): void {
  const { root } = machine;
  if (above.includes(root)) return;
  const within = [...above, root];
  const states = statesWithin(root);
  if (isLibraryMachine(machine)) {
    const isDeclared = machineMetaOf(machine).builtIn !== true;
    const isChosenByUser = above.every((outer) => machineMetaOf(outer.machine).builtIn !== true);
    const users = describeUsersSteps(machine);
    if (isChosenByUser)
      places[`${prefix}(${isDeclared ? 'declared' : machine.id})`] = users ? hashOf(users) : 'built in';
    for (const inner of states.flatMap(machinesOf))
      addMachine(places, isLibraryMachine(inner) ? prefix : `${prefix}${inner.id}/`, inner, within);
    return;
  }
  const isList = isStepList(machine);
  for (const state of states) {
    if (isList ? stepNameOf(state) === undefined : state.type === 'final' && state.parent === root) continue;
    const name = prefix + nameOf(state);
    if (state.parent) addState(places, name, state);
    for (const inner of machinesOf(state)) addMachine(places, `${name}/`, inner, within);
  }
  if (isList) return;
  const invoked = new Set(states.flatMap(machinesOf));
  for (const [src, logic] of Object.entries(machine.implementations.actors))
    if (isMachine(logic) && !invoked.has(logic)) addMachine(places, `${prefix}${src}/`, logic, within);
}

/**
 * Each place at which a flow can be stored, with a word for what a checkpoint there relies on. Every checkpoint of one
 * machine fits another that has all of its places, with the same words.
 */
export function waitingPlaces(machine: AnyStateMachine): Places {
  const places = Object.create(null) as Places;
  addMachine(places, '', machine, []);
  return places;
}
