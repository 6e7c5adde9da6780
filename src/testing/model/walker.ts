import type {
  AnyActorRef,
  AnyMachineSnapshot,
  AnyStateMachine,
  AnyTransitionDefinition,
  InspectionEvent,
  StateValue,
} from 'xstate';
import { organisationOf } from '../../ledger/keys/party.js';
import { hostOf } from '../../machines/host.js';
import { isMachine, logicOf, parentOf, transitionsOf } from '../../machines/xstate-internals.js';
import type { Timers } from '../../runtime/xstate/timers.js';
import type { ChartRegistry } from './chart-registry.js';
import { placeOf, type Chart, type Position } from './chart.js';

/** An actor as XState announces it, which is before it has a snapshot. */
export type NewActor = AnyActorRef & { logic: object; src: unknown; options: { snapshot?: { value?: StateValue } } };

/** Where the model says that one real machine is. */
export interface Walk {
  /** The machine that it is held to. Built-in machines that share a chart may differ in their children. */
  readonly machine: AnyStateMachine;
  readonly chart: Chart;
  readonly flow: WatchedFlow;
  /** The ids of the actors from the flow's root down to this one. */
  readonly address: string;
  position: Position;
}

export interface WatchedFlow {
  readonly party: string;
  /** Those that have not ended, parents first. */
  readonly walks: Set<Walk>;
  /** By address: all positions so far, one of which a checkpoint must hold. */
  readonly past: Map<string, Position[]>;
  root?: Walk;
  /** When its next timer is due. */
  dueMs?: number;
}

export interface WalkListener {
  reached(position: Position): void;
  took(flow: WatchedFlow, transition: string): void;
  departed(how: string): void;
}

/** Follows every machine of every flow on a network through its model, microstep by microstep. */
export class Walker {
  readonly flows = new Map<string, WatchedFlow>();
  readonly #walks = new WeakMap<object, Walk>();

  constructor(
    private readonly registry: ChartRegistry,
    private readonly listener: WalkListener,
  ) {}

  walkOf(actor: object | undefined): Walk | undefined {
    return actor && this.#walks.get(actor);
  }

  observe(event: InspectionEvent): void {
    const actor = event.actorRef as NewActor;
    if (event.type === '@xstate.actor') return this.#created(actor);
    const walk = this.walkOf(actor);
    // Actors are also stopped when their flow leaves memory, which changes neither its states nor its timers.
    if (event.type === '@xstate.snapshot' && event.snapshot.status !== 'stopped') {
      const flow = (walk ?? this.walkOf(parentOf(actor)))?.flow;
      if (flow) flow.dueMs = (actor.system.scheduler as unknown as Timers).nextDueMs();
      if (walk) this.#compare(walk, event.snapshot as AnyMachineSnapshot);
    } else if (event.type === '@xstate.microstep' && walk) {
      for (const transition of transitionsOf(event)) this.#take(walk, transition);
      this.#compare(walk, event.snapshot as AnyMachineSnapshot);
      if (event.snapshot.status === 'stopped') walk.flow.walks.delete(walk);
    } else if (event.type === '@xstate.event' && /^xstate\.(done|error)\.actor\./.test(event.event.type)) {
      const child = this.walkOf(event.sourceRef);
      if (child && event.event.type.startsWith('xstate.done')) this.requireEnded(child);
      child?.flow.walks.delete(child);
    }
  }

  requireEnded(walk: Walk): void {
    if (walk.position.snapshot.status !== 'done') this.#depart(walk, 'has given its result');
  }

  #created(actor: NewActor): void {
    const { logic, src, options } = actor;
    const parentActor = parentOf(actor);
    if (!isMachine(logic)) return;
    const parent = this.walkOf(parentActor);
    if (parentActor && !parent) return;
    const machine = !parent
      ? this.registry.installed(logic)
      : typeof src === 'string'
        ? logicOf(parent.machine, src)
        : logic;
    if (!isMachine(machine)) return parent && this.#depart(parent, `starts the machine ${logic.id}`);
    const chart = this.registry.chartOf(machine);
    const flow = parent?.flow ?? this.#flowOf(actor);
    const walk = {
      machine,
      chart,
      flow,
      address: parent ? `${parent.address}/${actor.id}` : '',
      position: chart.initial,
    };
    const stored = options.snapshot?.value;
    if (stored === undefined) flow.past.set(walk.address, [...(flow.past.get(walk.address) ?? []), chart.initial]);
    else {
      const known = flow.past.get(walk.address)?.findLast(({ snapshot }) => snapshot.matches(stored));
      if (known) walk.position = known;
      else this.listener.departed(`${chart.name} on ${flow.party} is restored in a state that it was never in.`);
    }
    if (!parent) flow.root = walk;
    flow.walks.add(walk);
    this.#walks.set(actor, walk);
  }

  #flowOf(root: AnyActorRef): WatchedFlow {
    const { flowId, me } = hostOf(root).services;
    const flow = this.flows.get(flowId) ?? { party: organisationOf(me), walks: new Set(), past: new Map() };
    flow.walks.clear();
    this.flows.set(flowId, flow);
    return flow;
  }

  #take(walk: Walk, transition: AnyTransitionDefinition): void {
    const edge = walk.chart.edgeOf(transition);
    const next = edge && walk.position.next.get(edge);
    if (!next) return this.#depart(walk, `takes a transition from ${transition.source.path.join('.')} that it lacks`);
    this.listener.reached(walk.position);
    walk.position = next;
    walk.flow.past.get(walk.address)?.push(next);
    this.listener.took(walk.flow, edge.name);
  }

  #compare(walk: Walk, snapshot: AnyMachineSnapshot): void {
    if (snapshot.status === 'error') return;
    const place = placeOf(snapshot);
    if (place === walk.position.place) this.listener.reached(walk.position);
    else this.#depart(walk, `is in ${place}`);
  }

  #depart({ chart, flow, position }: Walk, really: string): void {
    this.listener.departed(`The model has ${chart.name} on ${flow.party} in ${position.place}, but it ${really}.`);
  }
}
