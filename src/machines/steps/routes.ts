import type { AnyMachineSnapshot, AnyStateMachine, AnyStateNode, AnyTransitionDefinition } from 'xstate';
import type { ActionArgs, Context } from './place.js';

// XState works out at every transition which states are left and entered. A compiled machine is in one leaf state at a
// time and has no history, so the answers never change. They are read here, once, from XState's own state nodes.

/** The two kinds of action that steps compile to. */
export type Action =
  { readonly assignment: (args: ActionArgs) => Context } | { readonly actorRef: (args: ActionArgs) => string };

/** A transition as it is taken from one leaf state. */
export interface Route {
  readonly guard?: (args: ActionArgs) => boolean;
  /** In a list, as an inspection event has it. */
  readonly transitions: readonly AnyTransitionDefinition[];
  readonly actions: readonly Action[];
  /** Absent if it has no target, and so neither leaves nor enters a state. */
  readonly to?: Leaf;
  /** The entry actions of the states that it enters, outermost first. */
  readonly entry: readonly Action[];
}

export interface Leaf {
  readonly node: AnyStateNode;
  readonly invoke: AnyStateNode['invoke'][number] | undefined;
  /** XState's snapshot of the machine in this state, but for context and children. */
  readonly snapshot: AnyMachineSnapshot;
  readonly always: Route[];
  /** For the end of an actor: its own transitions, then the machine's. */
  readonly done: Route[];
  readonly failed: Route[];
}

export interface Routes {
  readonly initial: Route;
  readonly leaves: ReadonlyMap<AnyStateNode, Leaf>;
}

/** From the root down. */
function lineOf(node: AnyStateNode): AnyStateNode[] {
  return node.parent ? [...lineOf(node.parent), node] : [node];
}

function nodesOf(node: AnyStateNode): AnyStateNode[] {
  return [node, ...Object.values(node.states).flatMap(nodesOf)];
}

function firstLeafOf(node: AnyStateNode): AnyStateNode {
  return node.type === 'compound' ? firstLeafOf(node.initial.target[0] as AnyStateNode) : node;
}

function leafOf(machine: AnyStateMachine, node: AnyStateNode): Leaf {
  const value = node.path.slice(0, -1).reduceRight<object | string>((inner, key) => ({ [key]: inner }), node.key);
  const snapshot = machine.resolveState({ value, context: {} } as never) as AnyMachineSnapshot;
  Object.assign(snapshot, { _nodes: lineOf(node) });
  return { node, invoke: node.invoke[0], snapshot, always: [], done: [], failed: [] };
}

/** Nothing for a machine with a step that has a timeout: its timer needs actions that only XState runs. */
export function routesOf(machine: AnyStateMachine): Routes | undefined {
  const nodes = nodesOf(machine.root);
  if (nodes.some((node) => node.after.length > 0)) return undefined;
  const leaves = new Map(nodes.filter((node) => node.type !== 'compound').map((node) => [node, leafOf(machine, node)]));
  const entering = (target: AnyStateNode, staying: readonly AnyStateNode[]): Pick<Route, 'to' | 'entry'> => {
    const to = firstLeafOf(target);
    const entered = lineOf(to).filter((node) => !staying.includes(node) || lineOf(node).includes(target));
    return { to: leaves.get(to), entry: entered.flatMap((node) => node.entry as unknown as Action[]) };
  };
  for (const { node, always, done, failed } of leaves.values()) {
    const routeOf = (transition: AnyTransitionDefinition): Route => {
      const [target] = transition.target ?? [];
      const { to, entry } = target ? entering(target, lineOf(node)) : { to: undefined, entry: [] };
      const { guard, actions } = transition as unknown as Pick<Route, 'guard' | 'actions'>;
      return { guard, transitions: [transition], actions, to, entry };
    };
    const on = (prefix: string): Route[] =>
      [node, machine.root].flatMap(({ transitions }) =>
        [...transitions].flatMap(([type, list]) => (type.startsWith(prefix) ? list.map(routeOf) : [])),
      );
    always.push(...(node.always ?? []).map(routeOf));
    done.push(...on('xstate.done.actor.'));
    failed.push(...on('xstate.error.actor.'));
  }
  return { initial: { transitions: [], actions: [], ...entering(machine.root, []) }, leaves };
}
