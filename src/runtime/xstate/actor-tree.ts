import {
  createActor,
  type AnyActorRef,
  type AnyEventObject,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type InspectionEvent,
} from 'xstate';
import { PartitureError } from '../../base/errors.js';
import { merged } from '../../base/merged.js';
import { attachHost, type FlowHost } from '../../machines/host.js';
import { isPlainMachine, machineMetaOf } from '../../machines/machine-meta.js';
import type { ProgressTracker } from '../../machines/progress/tracker.js';
import {
  actorLogicOf,
  beforeStoppingChild,
  machineOf,
  originOf,
  parentOf,
  phaseOf,
  stopActor,
  takeOverSystem,
  transitionsOf,
  type Relay,
} from '../../machines/xstate-internals.js';
import { includeReferenced } from './actor-refs.js';
import { CycleGuard } from './cycle-guard.js';
import { Dispatcher } from './dispatcher.js';
import { takerOf } from './event-taker.js';
import { Family, isAlive } from './family.js';
import { Restoration } from './restoration.js';
import { srcOf, storeActor, type StoredTree } from './stored-tree.js';
import { Timers } from './timers.js';
import { UserCode } from './user-code.js';

export type { StoredTree };

export interface TreeOptions {
  readonly flowId: string;
  readonly machine: AnyStateMachine;
  readonly host: FlowHost & {
    readonly pollers: ReadonlySet<() => boolean>;
    readonly ledger: { restoreChanges(actor: AnyActorRef, count: number): void };
  };
  readonly tracker: ProgressTracker;
  readonly inspect?: (event: InspectionEvent) => void;
  changed(): void;
  /** One of its actors is about to get an event. */
  eventSent(event: AnyEventObject): void;
  done(output: unknown): void;
  failed(error: unknown): void;
  /** User code has failed where no machine can hear of it. The flow may have left memory or ended by then. */
  readonly rejected: (error: unknown) => void;
}

/** The running machines of one flow. It joins the parts of this folder to XState, and tells the flow what happens. */
export class ActorTree {
  readonly timers: Timers;
  readonly #options: TreeOptions;
  readonly #root: AnyActorRef;
  readonly #cycles: CycleGuard;
  readonly #dispatcher: Dispatcher;
  readonly #userCode: UserCode;
  /** The children of plain machines, which may run on without being in any snapshot. */
  readonly #plainChildren = new Set<AnyActorRef>();
  /** Restored actors whose parents have seen the snapshot that XState will send them again as these start. */
  readonly #seen = new Set<AnyActorRef>();
  #hasPlainMachine = false;
  #relay: Relay = () => undefined;
  #restoration: Restoration | undefined;
  #ids: number;

  constructor(options: TreeOptions, from: { input: unknown } | StoredTree) {
    const { host, machine } = options;
    const nowMs = (): number => host.nowMs();
    this.#options = options;
    this.#ids = 'root' in from ? from.ids : 0;
    this.timers = new Timers(nowMs, this.#newId);
    this.#cycles = new CycleGuard(nowMs);
    this.#userCode = new UserCode(options.rejected);
    this.#dispatcher = new Dispatcher({
      host,
      timers: this.timers,
      cycles: this.#cycles,
      relay: (source, target, event) => this.#relay(source, target, event),
      held: () => options.changed(),
    });
    const createRoot = (origin: object): AnyActorRef =>
      createActor(machine, merged(origin, { id: machine.id, inspect: this.#observe }));
    this.#root = 'root' in from ? this.#restore(from, createRoot) : createRoot({ input: from.input });
  }

  /** Whether it has stopped for a commit, and goes on with `wake`. */
  get isYielding(): boolean {
    return this.#dispatcher.isYielding;
  }

  start(): void {
    const root = this.#root;
    const dispatcher = this.#dispatcher;
    root.subscribe({
      complete: () => {
        if (!dispatcher.isStopped) this.#options.done((root.getSnapshot() as AnyMachineSnapshot).output);
      },
      error: (error) => {
        if (!dispatcher.isStopped) this.#options.failed(error);
      },
    });
    const restored = this.#restoration?.actors ?? [];
    this.#restoration = undefined;
    dispatcher.thenPoll(() => {
      root.start();
      // A machine starts only the children that its snapshot lists.
      for (const { actor } of restored) if (phaseOf(actor) === 'unstarted') actor.start();
    });
  }

  /** Ends all actors without a trace in the flow: for a flow that has ended, or leaves memory. */
  stop(): void {
    this.#dispatcher.isStopped = true;
    for (const actor of this.#family().members().reverse()) stopActor(actor);
  }

  /** Gives its actors the events that were kept back, and then those of timers that are due. */
  wake(): void {
    this.#dispatcher.wake();
  }

  /** Lets those that wait for the machines to be idle send them events. */
  poll(): void {
    this.#dispatcher.poll();
  }

  /** Gives an event from outside to a plain machine that has a transition for it, and says whether one had. */
  offer(event: AnyEventObject): boolean {
    let taker: AnyActorRef | undefined;
    try {
      taker = takerOf(this.#family(), event);
    } catch (thrown) {
      // Any other error of a guard may be the event's fault, and only refuses the event.
      if (thrown instanceof PartitureError && thrown.code === 'DEFINITION_INVALID') this.#options.rejected(thrown);
      throw thrown;
    }
    taker?.send(event);
    return taker !== undefined;
  }

  /** The ids of the transactions that a running protocol sees through. */
  carried(): (string | undefined)[] {
    return this.#family()
      .members()
      .flatMap((actor) => {
        const { carries } = machineMetaOf(machineOf(actor));
        return carries && isAlive(actor) ? carries((actor.getSnapshot() as AnyMachineSnapshot).context) : [];
      });
  }

  /** The running actors that are not machines, and have work of their own under way. A mere reducer has none. */
  leaves(): AnyActorRef[] {
    return this.#family()
      .members()
      .filter((actor) => !machineOf(actor) && 'start' in actorLogicOf(actor) && isAlive(actor));
  }

  store(): StoredTree {
    const family = this.#family();
    const { held } = this.#dispatcher;
    const timers = this.timers.store();
    if (this.#hasPlainMachine) includeReferenced(family, [timers, held.all]);
    this.#cycles.settled();
    return {
      root: storeActor(this.#root, family, this.#options.host.ledger),
      timers: timers.length > 0 ? timers : undefined,
      events: this.isYielding ? held.store() : undefined,
      ids: this.#ids,
    };
  }

  #restore(stored: StoredTree, createRoot: (origin: object) => AnyActorRef): AnyActorRef {
    const { machine, host, tracker } = this.#options;
    const restoration = (this.#restoration = new Restoration(stored));
    const root = restoration.run(machine, (snapshot) => createRoot({ snapshot }));
    this.timers.restore(restoration.find, stored.timers ?? []);
    this.#dispatcher.held.restore(restoration.find, stored.events ?? []);
    for (const { actor, stored: own } of restoration.actors) {
      if (machineOf(actor) && own.ledgerChanges) host.ledger.restoreChanges(actor, own.ledgerChanges);
      if (!isAlive(actor)) continue;
      tracker.restored(actor);
      if (originOf(actor).syncSnapshot) this.#seen.add(actor);
    }
    return root;
  }

  #family(): Family {
    for (const actor of this.#plainChildren) if (!isAlive(actor)) this.#plainChildren.delete(actor);
    return new Family(this.#root, this.#plainChildren);
  }

  /** XState's own ids come from a counter that all nodes of a process share, and that starts again at a restart. */
  readonly #newId = (): string => this.#restoration?.sessionId ?? `${this.#options.flowId}:${++this.#ids}`;

  readonly #send: Relay = (source, target, event) => {
    if (source && this.#seen.size > 0 && event.type === `xstate.snapshot.${source.id}` && this.#seen.delete(source))
      return;
    if (this.#userCode.isMachineRunning) this.#userCode.apart(() => this.#dispatcher.send(source, target, event));
    else this.#dispatcher.send(source, target, event);
  };

  readonly #observe = (event: InspectionEvent): void => {
    const { tracker, inspect } = this.#options;
    const actor = event.actorRef as AnyActorRef;
    if (this.#dispatcher.isStopped) {
      // The flow ends before XState tells of the root's last snapshot.
      if (event.type !== '@xstate.snapshot') return;
    } else if (event.type === '@xstate.microstep') {
      tracker.microstep(actor, event.snapshot as AnyMachineSnapshot, transitionsOf(event));
      const machine = this.#hasPlainMachine ? machineOf(actor) : undefined;
      if (isPlainMachine(machine)) this.#cycles.transitioned(machine.id);
    } else if (event.type === '@xstate.actor') this.#created(actor);
    else if (event.type === '@xstate.snapshot') {
      if (event.snapshot.status === 'stopped') tracker.ended(actor, 'failed');
      if (machineOf(actor)) this.#cycles.settled();
      this.#options.changed();
    } else if (event.type === '@xstate.event')
      this.#noteEvent(actor, event.event, event.sourceRef as AnyActorRef | undefined);
    if (inspect) this.#userCode.apart(() => inspect(event));
  };

  /** An actor is announced before it has a snapshot, which is the last moment to change how it runs. */
  #created(actor: AnyActorRef): void {
    const parent = parentOf(actor);
    if (!parent) this.#takeOver(actor);
    const machine = machineOf(actor);
    const spawner = parent && this.#hasPlainMachine ? machineOf(parent) : undefined;
    if (isPlainMachine(spawner)) {
      // Logic without a name is refused now, and not only if the flow happens to wait while it runs.
      srcOf(spawner, actor);
      this.#plainChildren.add(actor);
    }
    if (isPlainMachine(spawner) || isPlainMachine(machine)) this.#userCode.refuseListeners(actor);
    if (!machine) this.#userCode.watchLeaf(actor);
    if (isPlainMachine(machine)) {
      this.#hasPlainMachine = true;
      this.#userCode.watchMachine(actor, machine);
      beforeStoppingChild(actor, (child) => this.#dispatcher.flush(child));
    }
    this.#options.tracker.created(actor);
  }

  #takeOver(root: AnyActorRef): void {
    Object.assign(root, { sessionId: this.#options.flowId });
    attachHost(root.system, this.#options.host);
    this.#relay = takeOverSystem(root, {
      scheduler: this.timers,
      newId: this.#newId,
      observe: this.#observe,
      send: this.#send,
    });
  }

  #noteEvent(target: AnyActorRef, event: AnyEventObject, source: AnyActorRef | undefined): void {
    const { tracker } = this.#options;
    const { type } = event;
    this.#options.eventSent(event);
    if (type === 'xstate.init') {
      tracker.started(target);
      machineMetaOf(machineOf(target)).onStart?.(target);
    }
    // A machine that runs on may pass on the news of another's end.
    if (!source || phaseOf(source) !== 'stopped') return;
    if (type.startsWith('xstate.done.actor.')) tracker.ended(source, 'done');
    else if (type.startsWith('xstate.error.actor.')) {
      tracker.ended(source, 'failed');
      // A machine whose action threw leaves its children running, and one of them might take a message.
      for (const child of this.#family().childrenOf(source)) stopActor(child);
    }
  }
}
