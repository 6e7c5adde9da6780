import { createActor, createMachine } from 'xstate';
import type { AnyActorLogic, AnyActorRef, AnyActorScope, AnyMachineSnapshot, AnyStateMachine } from 'xstate';
import { takesRoutes } from '../host.js';
import type { ActionArgs, Context } from './place.js';
import { routesOf, type Action, type Leaf, type Route, type Routes } from './routes.js';

type Event = ActionArgs['event'];
type Children = Record<string, AnyActorRef | undefined>;

/** One event taken to its end: the same actions in the same order as XState's macrostep, and the same snapshots. */
class Walk implements ActionArgs {
  readonly self: AnyActorRef;

  constructor(
    private readonly machine: AnyStateMachine,
    private readonly scope: AnyActorScope,
    readonly event: Event,
    public context: Context,
    private children: Children,
    private leaf: Leaf | undefined,
  ) {
    this.self = scope.self as AnyActorRef;
  }

  readonly spawn = (src: string, { id, input }: { id: string; input: unknown }): AnyActorRef => {
    const logic = this.machine.implementations.actors[src] as AnyActorLogic;
    const child = createActor(logic, { id, parent: this.self, src, input });
    this.children = Object.assign({}, this.children, { [id]: child });
    // A machine starts its first children itself. One that has ended by now would report its end a second time.
    this.scope.defer(
      () => (child as unknown as { _processingStatus: number })._processingStatus === 0 && child.start(),
    );
    return child;
  };

  first(routes: readonly Route[]): Route | undefined {
    for (const route of routes) if (!route.guard || route.guard(this)) return route;
    return undefined;
  }

  /** Takes a route, and then the eventless ones that follow it. */
  from(route: Route): AnyMachineSnapshot {
    for (let next: Route | undefined = route; next; next = this.first((this.leaf as Leaf).always)) {
      this.#take(next);
      // XState tells of every microstep but the initial one.
      if (next.transitions.length > 0) this.#tell(next);
    }
    const { snapshot, node } = this.leaf as Leaf;
    const copy = { ...snapshot };
    copy.context = this.context;
    copy.children = this.children;
    if (node.type !== 'final') return copy;
    for (const child of Object.values(this.children)) if (child) this.scope.defer(() => this.scope.stopChild(child));
    copy.output = (this.machine.root.output as (args: ActionArgs) => unknown)(this);
    return copy;
  }

  #take({ actions, to, entry }: Route): void {
    if (to && this.leaf?.invoke) this.#forget(this.leaf.invoke.id);
    this.#run(actions);
    this.#run(entry);
    if (to?.invoke)
      this.spawn(to.invoke.src as string, {
        id: to.invoke.id,
        input: (to.invoke.input as (args: ActionArgs) => unknown)(this),
      });
    this.leaf = to ?? this.leaf;
  }

  #run(actions: readonly Action[]): void {
    for (const action of actions) {
      if ('assignment' in action) this.context = Object.assign({}, this.context, action.assignment(this));
      else this.#forget(action.actorRef(this));
    }
  }

  /** A step lets go of an actor only once that has ended, so there is nothing to stop. */
  #forget(id: string): void {
    const rest: Children = {};
    for (const key in this.children) if (key !== id) rest[key] = this.children[key];
    this.children = rest;
  }

  /** With no inspector, only the progress tracker listens, and this is all that it reads of a snapshot. */
  #tell({ transitions }: Route): void {
    const system = this.scope.system as unknown as { _sendInspectionEvent(event: object): void };
    system._sendInspectionEvent({
      type: '@xstate.microstep',
      actorRef: this.self,
      event: this.event,
      snapshot: { _nodes: (this.leaf as Leaf).snapshot._nodes, context: this.context },
      _transitions: transitions,
    });
  }
}

function routesFor(leaf: Leaf | undefined, { type, actorId }: Event): readonly Route[] {
  if (!leaf || (leaf.invoke && leaf.invoke.id !== actorId)) return [];
  if (type.startsWith('xstate.done.actor.')) return leaf.done;
  return type.startsWith('xstate.error.actor.') ? leaf.failed : [];
}

/**
 * An XState machine that takes its usual transitions by routes that were worked out beforehand, which costs a fifth of
 * XState's search. Any other event goes to XState, and so does everything outside a node or under an inspector.
 */
export function createRoutedMachine(config: object, actors: Record<string, AnyActorLogic>): AnyStateMachine {
  const machine = createMachine(config as never, { actors }) as AnyStateMachine;
  const { getInitialSnapshot, transition } = machine as Pick<AnyActorLogic, 'getInitialSnapshot' | 'transition'>;
  let known: { routes: Routes | undefined } | undefined;
  const routesIn = (scope: AnyActorScope): Routes | undefined =>
    takesRoutes(scope) ? (known ??= { routes: routesOf(machine) }).routes : undefined;
  return Object.assign(machine, {
    getInitialSnapshot(scope: AnyActorScope, input: unknown): unknown {
      const routes = routesIn(scope);
      if (!routes) return getInitialSnapshot(scope, input);
      const context = (config as { context(args: { input: unknown }): Context }).context({ input });
      return new Walk(machine, scope, { type: 'xstate.init' }, context, {}, undefined).from(routes.initial);
    },
    transition(snapshot: AnyMachineSnapshot, event: Event, scope: AnyActorScope): unknown {
      const node = snapshot.status === 'active' ? snapshot._nodes.find(({ type }) => type === 'atomic') : undefined;
      const leaf = node && routesIn(scope)?.leaves.get(node);
      const walk = new Walk(machine, scope, event, snapshot.context as Context, snapshot.children as Children, leaf);
      const route = walk.first(routesFor(leaf, event));
      return route ? walk.from(route) : transition(snapshot, event, scope);
    },
  });
}
