import {
  createActor,
  type AnyActorRef,
  type AnyEventObject,
  type AnyMachineSnapshot,
  type AnyStateMachine,
} from 'xstate';
import type { InspectionEvent } from 'xstate';
import { PartitureError } from '../../base/errors.js';
import { callDetached } from '../../base/maybe-promise.js';
import { merged } from '../../base/merged.js';
import { machineMetaOf, type MachineMeta } from '../../machines/machine-meta.js';
import { machineOf } from '../../machines/xstate-internals.js';
import { attachHost, type FlowHost, type LedgerHost } from '../../machines/host.js';
import { isMachine } from '../../machines/progress/outline.js';
import type { ProgressTracker } from '../../machines/progress/tracker.js';
import type { StoredActor } from '../../strategies/definition.js';
import { noteActorRefs } from './actor-refs.js';
import { CycleGuard } from './cycle-guard.js';
import { HeldEvents, type Relay, type StoredEvent } from './held-events.js';
import { Timers, type StoredTimer } from './timers.js';

// This file relies on XState's insides, as do timers.ts and actor-refs.ts beside it.

const TIMER_PATIENCE_TURNS = 40;

type Internal = AnyActorRef & {
  logic: unknown;
  src: unknown;
  systemId?: string;
  _syncSnapshot?: boolean;
  _actorScope: { actionExecutor: (action: Action) => void };
  _stop(): void;
};

type Action = { readonly exec?: (...args: unknown[]) => unknown };

/** A flow's machines as a checkpoint holds them. */
export interface StoredTree {
  readonly root: StoredActor;
  readonly timers?: readonly StoredTimer[];
  readonly events?: readonly StoredEvent[];
  /** How many ids have been given to actors and timers that named none. */
  readonly ids: number;
}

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
  eventSent(): void;
  done(output: unknown): void;
  failed(error: unknown): void;
  /** An action gave a promise, which has rejected. The flow may have left memory or ended by then. */
  readonly rejected: (error: unknown) => void;
}

function childrenOf(actor: AnyActorRef): Internal[] {
  const { children = {} } = actor.getSnapshot() as { children?: Record<string, Internal | undefined> };
  return Object.values(children).filter((child) => child !== undefined);
}

/** XState's own persisted snapshot copies each context in depth, which would cost a large flow dearly at every turn. */
function store(actor: Internal, ledger: LedgerHost): StoredActor {
  if (!isMachine(actor.logic)) return actor.getPersistedSnapshot() as StoredActor;
  const snapshot = actor.getSnapshot() as AnyMachineSnapshot;
  const { status, historyValue = {} } = snapshot;
  const { value, context, output, error } = snapshot as Record<'value' | 'context' | 'output' | 'error', unknown>;
  const stored: Record<string, unknown> =
    status === 'active' ? { value, context } : { value, context, status, output, error };
  const histories = Object.entries(historyValue).map(([id, nodes]) => [id, nodes.map((node) => ({ id: node.id }))]);
  if (histories.length > 0) stored.historyValue = Object.fromEntries(histories);
  const children: Record<string, unknown> = {};
  for (const child of childrenOf(actor)) {
    const { id, src, systemId, _syncSnapshot: syncSnapshot } = child;
    if (typeof src !== 'string') {
      const message = `The actor ${id} was spawned from inline logic, which cannot be restored. Name it in setup({ actors }).`;
      throw new PartitureError('DEFINITION_INVALID', message);
    }
    children[id] = { src, systemId, syncSnapshot: syncSnapshot || undefined, snapshot: store(child, ledger) };
  }
  stored.children = children;
  stored.version = metaOf(actor).version;
  stored.ledgerChanges = ledger.changesWithin(actor) || undefined;
  return stored;
}

function forXState(stored: StoredActor): object {
  if (stored.value === undefined) return stored;
  const children = Object.entries(stored.children ?? {}).map(([id, child]) => [
    id,
    { ...child, snapshot: forXState(child.snapshot) },
  ]);
  return {
    status: 'active',
    ...stored,
    ledgerChanges: undefined,
    version: undefined,
    context: { ...stored.context },
    children: Object.fromEntries(children) as object,
  };
}

function metaOf(actor: AnyActorRef): MachineMeta {
  return machineMetaOf(machineOf(actor));
}

function isPlainMachine(actor: AnyActorRef): boolean {
  return isMachine((actor as Internal).logic) && !('builtIn' in metaOf(actor));
}

/** The running machines of one flow. */
export class ActorTree {
  readonly timers: Timers;
  readonly #options: TreeOptions;
  readonly #root: Internal;
  readonly #held = new HeldEvents();
  readonly #cycles: CycleGuard;
  /** XState's own way to give an actor an event. */
  #relay: Relay = () => undefined;
  #overdue: { turns: number; until: number } | undefined;
  /** How many calls into XState are on the stack. */
  #depth = 0;
  #ids: number;
  #stopped = false;

  constructor(options: TreeOptions, from: { input: unknown } | StoredTree) {
    this.#options = options;
    this.#ids = 'root' in from ? from.ids : 0;
    this.timers = new Timers(() => options.host.nowMs(), this.#newId);
    this.#cycles = new CycleGuard(() => options.host.nowMs());
    const origin = 'root' in from ? { snapshot: forXState(from.root) as never } : { input: from.input };
    const setActorRefs = 'root' in from ? noteActorRefs([origin, from.timers, from.events]) : undefined;
    this.#root = createActor(
      options.machine,
      merged(origin, { id: options.machine.id, inspect: this.#observe }),
    ) as unknown as Internal;
    if (!('root' in from)) return;
    setActorRefs?.(this.#root);
    this.timers.restore(this.#root, from.timers ?? []);
    this.#held.restore(this.#root, from.events ?? []);
    this.#restoreChanges(this.#root, from.root);
    for (const actor of this.#actors()) options.tracker.restored(actor);
  }

  /** Whether it has stopped for a commit, and goes on with `wake`. */
  get isYielding(): boolean {
    return !this.#held.isEmpty;
  }

  /** The ids of the transactions that a running protocol sees through. */
  carried(): (string | undefined)[] {
    return this.#actors().flatMap((actor) => {
      const { carries } = metaOf(actor);
      const { status, context } = actor.getSnapshot() as { status: string; context: unknown };
      return carries && status === 'active' ? carries(context) : [];
    });
  }

  start(): void {
    const root = this.#root;
    root.subscribe({
      complete: () => {
        if (!this.#stopped) this.#options.done((root.getSnapshot() as AnyMachineSnapshot).output);
      },
      error: (error) => {
        if (!this.#stopped) this.#options.failed(error);
      },
    });
    this.#thenPoll(() => root.start());
  }

  /** Lets those that wait for the machines to be idle send them events, one at a time, so that each finds a settled state. */
  poll(): void {
    const { pollers } = this.#options.host;
    if (this.#depth > 0 || pollers.size === 0) return;
    const sendsOne = (): boolean => {
      for (const poll of pollers) if (poll()) return true;
      return false;
    };
    this.#depth++;
    try {
      while (!this.#stopped && !this.isYielding && sendsOne());
    } finally {
      this.#depth--;
    }
  }

  #thenPoll(work: () => void): void {
    this.#depth++;
    try {
      work();
    } finally {
      this.#depth--;
    }
    this.poll();
  }

  /** Ends all actors without a trace in the flow: for a flow that has ended, or leaves memory. */
  stop(): void {
    this.#stopped = true;
    for (const actor of this.#actors().reverse()) actor._stop();
  }

  store(): StoredTree {
    const timers = this.timers.store();
    this.#cycles.settled();
    return {
      root: store(this.#root, this.#options.host.ledger),
      timers: timers.length > 0 ? timers : undefined,
      events: this.isYielding ? this.#held.store(this.#root) : undefined,
      ids: this.#ids,
    };
  }

  /** The running actors that are not machines. */
  leaves(): AnyActorRef[] {
    return this.#actors().filter(
      (actor) => !isMachine(actor.logic) && (actor.getSnapshot() as AnyMachineSnapshot).status === 'active',
    );
  }

  /** Gives its actors the events that were kept back, and then those of timers that are due. */
  wake(): void {
    this.#cycles.settled();
    this.#held.release(this.#relay, ({ type }) => this.#stopped || this.#options.host.mustYield(type));
    this.poll();
    if (this.#mayFireTimers()) this.timers.fireDue(({ source, target, event }) => this.#relay(source, target, event));
  }

  /** Gives an event to the innermost plain machine that has a transition for it, and says whether one had. */
  offer(event: AnyEventObject): boolean {
    const taker = this.#actors().findLast((actor) => {
      const snapshot = actor.getSnapshot() as AnyMachineSnapshot;
      return isPlainMachine(actor) && snapshot.status === 'active' && snapshot.can(event);
    });
    taker?.send(event);
    return taker !== undefined;
  }

  /**
   * XState would have given out every event before a timer. So one that is due waits for a burst to end, and in a loop
   * without an end at least for the events that were held when its patience ran out.
   */
  #mayFireTimers(): boolean {
    const held = this.#held;
    if (this.isYielding && (this.timers.nextDueMs() ?? Infinity) <= this.#options.host.nowMs()) {
      this.#overdue ??= { turns: 0, until: Infinity };
      if (++this.#overdue.turns === TIMER_PATIENCE_TURNS) this.#overdue.until = held.released + held.length;
      if (held.released < this.#overdue.until) return false;
    }
    this.#overdue = undefined;
    return true;
  }

  #restoreChanges(actor: AnyActorRef, stored: StoredActor): void {
    const { ledgerChanges } = stored as { ledgerChanges?: number };
    if (!ledgerChanges) return;
    this.#options.host.ledger.restoreChanges(actor, ledgerChanges);
    for (const child of childrenOf(actor)) this.#restoreChanges(child, stored.children?.[child.id]?.snapshot ?? {});
  }

  /** An effect has done its work by the time that it gets an event, so only an event for a machine can wait. */
  readonly #send: Relay = (source, target, event) => {
    const canWait = !this.#stopped && isMachine((target as Internal).logic);
    if (!canWait && !event.type.startsWith('effect.')) this.#cycles.transitioned(target.id);
    if (!canWait || !(this.isYielding || this.#options.host.mustYield(event.type)))
      return this.#relay(source, target, event);
    this.#held.add(source, target, event);
    this.#options.changed();
  };

  /** XState drops what an action returns, and the rejection of an async one would end the process. */
  #adoptPromises({ _actorScope: scope }: Internal): void {
    const execute = scope.actionExecutor;
    scope.actionExecutor = (action) => {
      const exec = (...args: unknown[]): void => {
        const returned = action.exec?.(...args);
        callDetached(() => returned, this.#options.rejected);
      };
      execute({ ...action, exec });
    };
  }

  /** Parents before their children. */
  #actors(): Internal[] {
    const actors = [this.#root];
    for (const actor of actors) actors.push(...childrenOf(actor));
    return actors;
  }

  /** XState's own ids come from a counter that all nodes of a process share, and that starts again at a restart. */
  readonly #newId = (): string => `${this.#options.flowId}:${++this.#ids}`;

  readonly #observe = (event: InspectionEvent): void => {
    const { tracker, inspect } = this.#options;
    // The flow ends before XState tells of the root's last snapshot.
    if (this.#stopped) return event.type === '@xstate.snapshot' ? inspect?.(event) : undefined;
    const actor = event.actorRef as AnyActorRef;
    if (event.type === '@xstate.microstep') {
      tracker.microstep(actor, event.snapshot as AnyMachineSnapshot, event._transitions);
      if (isPlainMachine(actor)) this.#cycles.transitioned((event.snapshot as AnyMachineSnapshot).machine.id);
    } else if (event.type === '@xstate.actor') {
      // The root is announced before its first state is entered, which is the last moment to take over its system.
      if (!actor._parent) this.#takeOver(actor.system);
      if (isPlainMachine(actor)) this.#adoptPromises(actor as Internal);
      tracker.created(actor);
    } else if (event.type === '@xstate.snapshot') {
      if (event.snapshot.status === 'stopped') tracker.ended(actor, 'failed');
      if (isMachine((actor as Internal).logic)) this.#cycles.settled();
      this.#options.changed();
    } else if (event.type === '@xstate.event')
      this.#noteEvent(actor, event.event.type, event.sourceRef as AnyActorRef | undefined);
    inspect?.(event);
  };

  #takeOver(system: object): void {
    attachHost(Object.assign(system, { scheduler: this.timers, _bookId: this.#newId }), this.#options.host);
    // XState copies each event to add the root's id, which doubles a step's cost. An inspector is given the flow's.
    const { _relay: relay } = system as { _relay: Relay };
    this.#relay = (source, target, event) => this.#thenPoll(() => relay(source, target, event));
    Object.assign(system, { _sendInspectionEvent: this.#observe, _relay: this.#send });
  }

  #noteEvent(target: AnyActorRef, type: string, source: AnyActorRef | undefined): void {
    const { tracker } = this.#options;
    this.#options.eventSent();
    if (type === 'xstate.init') {
      tracker.started(target);
      metaOf(target).onStart?.(target);
    } else if (source && type.startsWith('xstate.done.actor.')) tracker.ended(source, 'done');
    else if (source && type.startsWith('xstate.error.actor.')) {
      tracker.ended(source, 'failed');
      // A machine whose action threw leaves its children running, and one of them might take a message.
      for (const child of childrenOf(source)) child._stop();
    }
  }
}
