import { createMachine, type AnyMachineSnapshot, type AnyStateMachine, type AnyStateNode } from 'xstate';
import type { AnyTransitionDefinition } from 'xstate';
import { getAdjacencyMap, getShortestPaths, getStateNodes } from 'xstate/graph';
import { activeStatesOf } from '../../machines/xstate-internals.js';

/** One transition of a real machine. */
export interface Edge {
  /** Such as `finalize: RECORD -fails-> _failed`. */
  readonly name: string;
  readonly source: AnyStateNode;
  /** The event that it takes, `fails` for a step whose function threw, or `always`. */
  readonly on: string;
}

type Transition = Omit<AnyTransitionDefinition, 'eventType' | 'meta'> & {
  eventType: string;
  meta?: { failed?: boolean };
};

type Move = { event: { type: string }; state: AnyMachineSnapshot };
type Junction = { state: AnyMachineSnapshot; transitions: Record<string, Move> };

/** States that a machine can be in together. */
export interface Position {
  readonly snapshot: AnyMachineSnapshot;
  /** The same as {@link placeOf} gives for a real machine that is here. */
  readonly place: string;
  readonly states: readonly string[];
  readonly next: Map<Edge, Position>;
}

function pathOf({ path }: AnyStateNode): string {
  return path.join('.') || '(root)';
}

export function placeOf(snapshot: AnyMachineSnapshot): string {
  const innermost = activeStatesOf(snapshot).filter(({ type }) => type === 'atomic' || type === 'final');
  return innermost.map(pathOf).sort().join(' and ');
}

function transitionsOf(node: AnyStateNode): AnyTransitionDefinition[] {
  return [...(node.always ?? []), ...[...node.transitions.values()].flat()];
}

/** Names a transition by where it stands, so that the model also fits another copy of the machine. */
function keyOf(transition: Transition): string {
  const { source, eventType } = transition;
  const siblings = eventType ? source.transitions.get(eventType) : source.always;
  return `${pathOf(source)} ${eventType} ${siblings?.indexOf(transition as AnyTransitionDefinition)}`;
}

function eventOf({ eventType, meta }: Transition): string {
  return eventType || (meta?.failed ? 'fails' : 'always');
}

function describe(transition: AnyTransitionDefinition): string {
  const event = eventOf(transition).replace(/^xstate\.(?:(done|error|snapshot)\.|(after\.[^.]+)\.).*/, '$1$2');
  const guard = typeof transition.guard === 'string' ? ` [${transition.guard}]` : '';
  return `${pathOf(transition.source)} -${event}${guard}-> ${transition.target?.map(pathOf).join(' and ') ?? '(stays)'}`;
}

/**
 * The same states with nothing that runs. Each transition becomes an event of its own, whatever its guard, so that
 * `xstate/graph` can walk the decisions that real code makes from its data.
 */
function abstractState(node: AnyStateNode, typeOf: (transition: AnyTransitionDefinition) => string): object {
  const { id, type, history } = node;
  if (type === 'history') return { id, type, history, target: node.config.target };
  const on = transitionsOf(node).map((transition) => {
    const target = transition.target?.map((each) => `#${each.id.replace(/[.\\]/g, '\\$&')}`);
    return [typeOf(transition), { target, reenter: transition.reenter }] as const;
  });
  const states = Object.values(node.states).map((child) => [child.key, abstractState(child, typeOf)] as const);
  const initial = type === 'compound' ? node.initial.target[0]?.key : undefined;
  return { id, type, initial, on: Object.fromEntries(on), states: Object.fromEntries(states) };
}

function serializeState(snapshot: AnyMachineSnapshot): string {
  const remembered = Object.entries(snapshot.historyValue ?? {}).map(([id, nodes]) => [id, nodes.map(pathOf)]);
  return JSON.stringify([placeOf(snapshot), remembered.sort()]);
}

/** The model of one machine. The machines that it invokes have their own, so no model grows with another. */
export class Chart {
  readonly states: readonly string[];
  readonly edges: readonly Edge[];
  readonly initial: Position;
  /** For each state and transition that can be reached at all, the shortest way to it. */
  readonly paths = new Map<string, readonly string[]>();
  readonly #edges = new Map<string, Edge>();

  constructor(
    readonly name: string,
    readonly machine: AnyStateMachine,
    readonly builtIn: boolean,
  ) {
    const nodes = getStateNodes(machine).filter(({ type }) => type !== 'history');
    const counts = new Map<string, number>();
    for (const transition of [machine.root, ...nodes].flatMap(transitionsOf)) {
      const text = describe(transition);
      const count = counts.set(text, (counts.get(text) ?? 0) + 1).get(text);
      const edgeName = `${name}: ${text}${count === 1 ? '' : ` (${count})`}`;
      const { source } = transition;
      this.#edges.set(keyOf(transition), { name: edgeName, source, on: eventOf(transition) });
    }
    this.states = nodes.map((node) => this.#stateName(node));
    this.edges = [...this.#edges.values()];
    this.initial = this.#traverse();
  }

  edgeOf(transition: AnyTransitionDefinition): Edge | undefined {
    return this.#edges.get(keyOf(transition));
  }

  #stateName(node: AnyStateNode): string {
    return `${this.name}: ${pathOf(node)}`;
  }

  #traverse(): Position {
    const typeOf = (transition: AnyTransitionDefinition): string =>
      String(this.edges.indexOf(this.edgeOf(transition) as Edge));
    const edgeOf = ({ type }: { type: string }): Edge => this.edges[Number(type)] as Edge;
    const model: AnyStateMachine = createMachine(abstractState(this.machine.root, typeOf));
    const events = (snapshot: AnyMachineSnapshot): { type: string }[] =>
      snapshot.status === 'active'
        ? activeStatesOf(snapshot).flatMap((node) => [...node.transitions.keys()].map((type) => ({ type })))
        : [];
    const adjacency = getAdjacencyMap(model, { events, serializeState }) as unknown as Record<string, Junction>;
    const positions = new Map<string, Position>();
    const at = (snapshot: AnyMachineSnapshot): Position => {
      const key = serializeState(snapshot);
      const states = activeStatesOf(snapshot)
        .filter(({ parent }) => parent)
        .map((node) => this.#stateName(node));
      if (!positions.has(key)) positions.set(key, { snapshot, place: placeOf(snapshot), states, next: new Map() });
      return positions.get(key) as Position;
    };
    for (const { state, transitions } of Object.values(adjacency)) {
      for (const move of Object.values(transitions)) at(state).next.set(edgeOf(move.event), at(move.state));
    }
    const shortest = getShortestPaths(model, { events, serializeState }).sort((a, b) => a.weight - b.weight);
    for (const { state, steps } of shortest) {
      const path = steps.slice(1).map(({ event }: Move) => edgeOf(event).name);
      const { states, next } = at(state);
      for (const name of states) if (!this.paths.has(name)) this.paths.set(name, path);
      for (const { name } of next.keys()) if (!this.paths.has(name)) this.paths.set(name, [...path, name]);
    }
    return positions.values().next().value as Position;
  }
}
