import type { AnyStateMachine, AnyStateNode } from 'xstate';
import { sha256 } from '../../../base/platform.js';
import { flowMetaOf, withWrapped } from '../../../machines/flow-meta.js';
import { isPlainMachine, machineMetaOf } from '../../../machines/machine-meta.js';
import { metaOf } from '../../../machines/progress/outline.js';
import { isMachine, logicOf, statesOf } from '../../../machines/xstate-internals.js';
import { edgesFrom, edgesTo, type Edge } from './routes.js';

// A state's path is all that a flow can have been through when it first comes to that state. A checkpoint keeps a hash of
// it, the mark, for each machine. Marks are stored, so what goes into one must never change.

/** Whether this library chose a machine's states. A later release may change them, and migrates checkpoints if it does. */
export function isLibraryMachine(machine: AnyStateMachine): boolean {
  return machineMetaOf(machine).builtIn === true || withWrapped(flowMetaOf(machine)).some((flow) => flow.isDeclared);
}

export function isStepList(machine: AnyStateMachine): boolean {
  return !isPlainMachine(machine) && statesOf(machine).has('_done');
}

/** What a list of steps calls a state. Nothing for one that only joins its steps. */
export function stepNameOf({ key }: AnyStateNode): string | undefined {
  return key.startsWith('_') ? /^_(let|catch)\d*$/.exec(key)?.[1] : key;
}

export function statesWithin(state: AnyStateNode): AnyStateNode[] {
  return [state, ...Object.values(state.states).flatMap(statesWithin)];
}

/** The machines that a state invokes, or runs side by side. */
export function machinesOf(state: AnyStateNode): AnyStateMachine[] {
  return [...state.invoke.map(({ src }) => src), metaOf(state).each]
    .map((src) => (typeof src === 'string' ? logicOf(state.machine, src) : undefined))
    .filter(isMachine);
}

/** The roots of the machines that are being described, since one may invoke itself. */
type Above = readonly AnyStateNode[];

function describeInvoked(states: readonly AnyStateNode[], above: Above): string {
  const described = states.flatMap(machinesOf).map((machine) => describeMachine(machine, above));
  return [...new Set(described)].sort().join('');
}

function describeSteps(steps: readonly AnyStateNode[], above: Above): string {
  const described = steps.map((step) => {
    const within = describeInvoked([step], above) + describeSteps(Object.values(step.states), above);
    const name = stepNameOf(step);
    return name === undefined ? within : `${name}(${within})`;
  });
  return described.join('');
}

/** In no order, since that of a plain machine's states means nothing. */
function describeEdges(edges: readonly Edge[], above: Above): string {
  const described = edges.map(
    ([from, to]) => `${from?.path.join('.') ?? ''}>${to.path.join('.')}(${describeInvoked(from ? [from] : [], above)})`,
  );
  return described.sort().join('');
}

function describeMachine(machine: AnyStateMachine, outer: Above): string {
  const { root } = machine;
  if (outer.includes(root)) return '';
  const above = [...outer, root];
  if (isLibraryMachine(machine)) return describeInvoked(statesWithin(root), above);
  return isStepList(machine) ? describeSteps(Object.values(root.states), above) : describeEdges(edgesFrom(root), above);
}

/** The steps before one in its own list, and in each list around that. The sides of a branch are not before each other, nor are roles. */
export function stepsBefore(step: AnyStateNode): AnyStateNode[] {
  if (!step.parent) return [];
  if (!step.parent.parent && withWrapped(flowMetaOf(step.machine)).some(({ hasRoles }) => hasRoles)) return [];
  const siblings = Object.values(step.parent.states);
  const earlier = siblings.slice(0, siblings.indexOf(step)).filter((sibling) => !metaOf(sibling).optional);
  return [...stepsBefore(step.parent), ...earlier];
}

/** The steps that users have put into a machine of this library's, such as a review or a strategy. */
export function describeUsersSteps(machine: AnyStateMachine): string {
  return describeMachine(machine, []);
}

const HASH_RANGE = 2 ** 24;

function hashOf(path: string): number {
  return (parseInt(sha256(path).slice(0, 8), 16) % (HASH_RANGE - 1)) + 1;
}

function computeMark(state: AnyStateNode): number {
  const { machine } = state;
  const above = [machine.root];
  if (!isStepList(machine)) return isLibraryMachine(machine) ? 0 : hashOf(describeEdges(edgesTo(state), above));
  const before = stepsBefore(state);
  const whole = hashOf(describeSteps(before, above));
  if (!isLibraryMachine(machine)) return whole;
  const users = describeInvoked(before.flatMap(statesWithin), above);
  return -(whole + (users === '' ? 0 : hashOf(users) * HASH_RANGE));
}

const marks = new WeakMap<AnyStateNode, number>();

/**
 * The mark of a machine that is in these states. The library's charts have none. That of a list of the library's is
 * negative, and has two hashes: of the users' steps on its path, and of the whole path. The second counts only when a
 * user's list takes its place, as a strategy can.
 */
export function markOf(states: readonly AnyStateNode[]): number | undefined {
  let sum = 0;
  for (const state of states) {
    if (state.type !== 'atomic' && state.type !== 'final') continue;
    let mark = marks.get(state);
    if (mark === undefined) marks.set(state, (mark = computeMark(state)));
    sum += mark;
  }
  return sum || undefined;
}

export function isSamePath(stored: number, current: number): boolean {
  if (stored < 0 && current < 0) return Math.trunc(stored / HASH_RANGE) === Math.trunc(current / HASH_RANGE);
  return Math.abs(stored) % HASH_RANGE === Math.abs(current) % HASH_RANGE;
}
