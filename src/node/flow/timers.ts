import type { AnyActorRef, AnyEventObject } from 'xstate';
import { actorAt, pathOf } from './actor-refs.js';

/** Actors are named by their paths. */
export interface StoredTimer {
  readonly source: readonly string[];
  /** Absent when it is the source. */
  readonly target?: readonly string[];
  readonly id: string;
  readonly event: AnyEventObject;
  readonly dueMs: number;
}

export interface Timer {
  readonly source: AnyActorRef;
  readonly target: AnyActorRef;
  readonly id: string;
  readonly event: AnyEventObject;
  readonly dueMs: number;
}

/** Stands in for XState's scheduler, whose timers a restored actor never gets. These are data, with absolute times. */
export class Timers {
  #timers: Timer[] = [];

  constructor(
    private readonly nowMs: () => number,
    private readonly newId: () => string,
  ) {}

  schedule(source: AnyActorRef, target: AnyActorRef, event: AnyEventObject, delayMs: number, id = this.newId()): void {
    this.cancel(source, id);
    const dueMs = Math.min(Math.ceil(this.nowMs() + (delayMs > 0 ? delayMs : 0)), Number.MAX_SAFE_INTEGER);
    this.#timers.push({ source, target, id, event, dueMs });
  }

  cancel(source: AnyActorRef, id: string): void {
    if (this.#timers.length > 0)
      this.#timers = this.#timers.filter((timer) => timer.source !== source || timer.id !== id);
  }

  cancelAll(source: AnyActorRef): void {
    if (this.#timers.length > 0) this.#timers = this.#timers.filter((timer) => timer.source !== source);
  }

  /** The timer that is due first: of all, or of one actor. */
  earliest(source?: AnyActorRef): Timer | undefined {
    let first: Timer | undefined;
    for (const timer of this.#timers) {
      if ((!source || timer.source === source) && (!first || timer.dueMs < first.dueMs)) first = timer;
    }
    return first;
  }

  /** Calls `fire` for each that is due, in order. One that is set meanwhile waits for the next turn. */
  fireDue(fire: (timer: Timer) => void): void {
    const nowMs = this.nowMs();
    for (const timer of this.#timers.filter(({ dueMs }) => dueMs <= nowMs).sort((a, b) => a.dueMs - b.dueMs)) {
      if (!this.#timers.includes(timer)) continue;
      this.cancel(timer.source, timer.id);
      fire(timer);
    }
  }

  store(): StoredTimer[] {
    return this.#timers.map(({ source, target, id, event, dueMs }) => ({
      source: pathOf(source),
      target: target === source ? undefined : pathOf(target),
      id,
      event,
      dueMs,
    }));
  }

  restore(root: AnyActorRef, stored: readonly StoredTimer[]): void {
    for (const timer of stored) {
      const [source, target] = [actorAt(root, timer.source), actorAt(root, timer.target ?? timer.source)];
      if (source && target) this.#timers.push({ ...timer, source, target });
    }
  }
}
