import type { AnyStateNode } from 'xstate';

// The ways through a plain machine, between the states that have none within them.

/** A transition, from one such state to another. It has no source at the start of the machine. */
export type Edge = readonly [from: AnyStateNode | undefined, to: AnyStateNode];

/** The states that a machine comes to by entering this one. Where a history state leads is known only as it runs. */
function entered(state: AnyStateNode): AnyStateNode[] {
  if (state.type === 'compound') return state.initial.target.flatMap(entered);
  if (state.type === 'parallel') return Object.values(state.states).flatMap(entered);
  return state.type === 'history' ? [] : [state];
}

function successors(state: AnyStateNode): Set<AnyStateNode> {
  const targets: AnyStateNode[] = [];
  for (let around: AnyStateNode | undefined = state; around; around = around.parent) {
    for (const { eventType, target = [] } of [...(around.always ?? []), ...[...around.transitions.values()].flat()]) {
      if (state.type === 'final' || !String(eventType).startsWith('xstate.done.state.')) targets.push(...target);
    }
  }
  return new Set(targets.flatMap(entered));
}

/** The edges that a machine can take before it first comes to `end`, or ever. */
export function edgesFrom(root: AnyStateNode, end?: AnyStateNode): Edge[] {
  const reached = new Set(entered(root));
  const edges = [...reached].map((first): Edge => [undefined, first]);
  for (const from of reached) {
    if (from === end || (from.type === 'final' && from.parent === root)) continue;
    for (const to of successors(from)) {
      if (to !== from) edges.push([from, to]);
      reached.add(to);
    }
  }
  return edges;
}

/** The edges of every way from the start of a machine to its first arrival in a state. */
export function edgesTo(end: AnyStateNode): Edge[] {
  const edges = edgesFrom(end.machine.root, end);
  const leading = new Set<AnyStateNode | undefined>([end]);
  for (const state of leading) for (const [from, to] of edges) if (to === state) leading.add(from);
  return edges.filter(([, to]) => leading.has(to));
}
