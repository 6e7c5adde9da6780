import type { AnyActorRef } from 'xstate';
import type { FlowHost } from '../../machines/host.js';
import { machineOf, type Relay } from '../../machines/xstate-internals.js';
import type { CycleGuard } from './cycle-guard.js';
import { HeldEvents } from './held-events.js';
import type { Timers } from './timers.js';

const TIMER_PATIENCE_TURNS = 40;

export interface DispatcherOptions {
  readonly host: Pick<FlowHost, 'mustYield' | 'nowMs'> & { readonly pollers: ReadonlySet<() => boolean> };
  readonly timers: Timers;
  readonly cycles: CycleGuard;
  /** XState's own way to give an actor an event. */
  readonly relay: Relay;
  /** An event has been kept back. */
  held(): void;
}

/** Decides when the actors of one flow get their events: at once, or after a commit if the turn has gone on long enough. */
export class Dispatcher {
  readonly held = new HeldEvents();
  isStopped = false;
  /** How many calls into XState are on the stack. */
  #depth = 0;
  #overdue: { turns: number; until: number } | undefined;

  constructor(private readonly options: DispatcherOptions) {}

  get isYielding(): boolean {
    return this.held.all.length > 0;
  }

  /** An effect has done its work by the time that it gets an event, so only an event for a machine can wait. */
  send(...[source, target, event]: Parameters<Relay>): void {
    const { host, cycles } = this.options;
    const isInside = !source || source.system === target.system;
    // An actor may send something as it is stopped, and no machine must act on that when its flow only leaves memory.
    if (this.isStopped && isInside) return;
    const canWait = isInside && machineOf(target) !== undefined;
    if (!canWait && !event.type.startsWith('effect.')) cycles.transitioned(target.id);
    if (!canWait || !(this.isYielding || host.mustYield(event.type))) return this.#deliver(source, target, event);
    this.held.add(source, target, event);
    this.options.held();
  }

  /** Gives an actor that is about to be stopped what was sent to it, as XState would have done long before. */
  flush(actor: AnyActorRef): void {
    if (this.isYielding && !this.isStopped) this.held.releaseTo(actor, this.#deliver);
  }

  /** Gives out the events that were kept back, and then those of timers that are due. */
  wake(): void {
    const { host, cycles, timers } = this.options;
    cycles.settled();
    this.held.release(this.#deliver, ({ type }) => this.isStopped || host.mustYield(type));
    this.poll();
    if (this.#mayFireTimers()) timers.fireDue(({ source, target, event }) => this.#deliver(source, target, event));
  }

  /** Lets those that wait for the machines to be idle send them events, one at a time, so that each finds a settled state. */
  poll(): void {
    const { pollers } = this.options.host;
    if (this.#depth > 0 || pollers.size === 0) return;
    const sendsOne = (): boolean => {
      for (const poll of pollers) if (poll()) return true;
      return false;
    };
    this.#depth++;
    try {
      while (!this.isStopped && !this.isYielding && sendsOne());
    } finally {
      this.#depth--;
    }
  }

  /** Runs a call into XState, after which the machines may be idle. */
  thenPoll(work: () => void): void {
    this.#depth++;
    try {
      work();
    } finally {
      this.#depth--;
    }
    this.poll();
  }

  readonly #deliver: Relay = (source, target, event) => this.thenPoll(() => this.options.relay(source, target, event));

  /**
   * XState would have given out every event before a timer. So one that is due waits for a burst to end, and in a loop
   * without an end at least for the events that were held when its patience ran out.
   */
  #mayFireTimers(): boolean {
    const { held } = this;
    const { host, timers } = this.options;
    if (this.isYielding && (timers.nextDueMs() ?? Infinity) <= host.nowMs()) {
      this.#overdue ??= { turns: 0, until: Infinity };
      if (++this.#overdue.turns === TIMER_PATIENCE_TURNS) this.#overdue.until = held.released + held.all.length;
      if (held.released < this.#overdue.until) return false;
    }
    this.#overdue = undefined;
    return true;
  }
}
