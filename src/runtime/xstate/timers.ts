import type { AnyActorRef, AnyEventObject } from 'xstate';
import { PartitureError } from '../../base/errors.js';
import { MOMENT_CAME } from '../../machines/effects/effect.js';
import { isStorable, type ActorFinder } from './actor-refs.js';
import { isExpected } from './expected-events.js';
import { isAlive, pathOf } from './family.js';

/** A smaller change of the wall clock is not told from a timer that is late. */
export const STEP_MS = 1_500;

/** Actors are named by their paths. */
export interface StoredTimer {
  readonly source: readonly string[];
  /** Absent when it is the source. */
  readonly target?: readonly string[];
  readonly id: string;
  readonly event: AnyEventObject;
  readonly dueMs: number;
  /** What the clock said when it was set. Absent for one that waits for a moment rather than for a length of time. */
  readonly setAtMs?: number;
  /** How far the clock has gone back since. It counts only while the clock says less than `setAtMs`. */
  readonly backMs?: number;
  /** Whether the target is a plain machine that has a transition for the event somewhere. */
  readonly expected?: true;
}

export interface Timer {
  readonly source: AnyActorRef;
  readonly target: AnyActorRef;
  readonly id: string;
  readonly event: AnyEventObject;
  readonly dueMs: number;
  readonly setAtMs?: number;
  readonly backMs?: number;
}

/** A clock that was behind only for a while leaves the timer as it was. */
function dueMsOf({ dueMs, setAtMs = 0, backMs = 0 }: Timer, nowMs: number): number {
  return setAtMs > nowMs ? dueMs - backMs : dueMs;
}

/** Stands in for XState's scheduler, whose timers a restored actor never gets. These are data, with absolute times. */
export class Timers {
  #timers: Timer[] = [];

  constructor(
    private readonly nowMs: () => number,
    private readonly newId: () => string,
  ) {}

  schedule(source: AnyActorRef, target: AnyActorRef, event: AnyEventObject, delayMs: number, id = this.newId()): void {
    if (target.system !== source.system && !isStorable(target)) {
      const message = `The delayed event ${event.type} is for an actor from outside the flow, which a restart would lose. Reach it through a service.`;
      throw new PartitureError('DEFINITION_INVALID', message);
    }
    this.cancel(source, id);
    const nowMs = this.nowMs();
    const dueMs = Math.min(Math.ceil(nowMs + (delayMs > 0 ? delayMs : 0)), Number.MAX_SAFE_INTEGER);
    const setAtMs = event.type === MOMENT_CAME ? undefined : Math.floor(nowMs);
    this.#timers.push({ source, target, id, event, dueMs, setAtMs });
  }

  /**
   * A timer that seems to have been set in the future was set before the clock went back. It keeps its length, and so
   * goes back too: by `stepMs`, which must not be more than the clock went. Says whether there was such a timer.
   */
  followClockBack(stepMs: number): boolean {
    const nowMs = this.nowMs();
    const before = this.#timers;
    this.#timers = before.map((timer) => {
      const { setAtMs = 0, backMs = 0 } = timer;
      if (setAtMs - backMs <= nowMs + STEP_MS) return timer;
      return { ...timer, backMs: Math.ceil(Math.max(backMs + stepMs, setAtMs - nowMs)) };
    });
    return before.some((timer, index) => timer !== this.#timers[index]);
  }

  cancel(source: AnyActorRef, id: string): void {
    if (this.#timers.length > 0)
      this.#timers = this.#timers.filter((timer) => timer.source !== source || timer.id !== id);
  }

  cancelAll(source: AnyActorRef): void {
    if (this.#timers.length > 0) this.#timers = this.#timers.filter((timer) => timer.source !== source);
  }

  /** When the first is due: of all, or of one actor. */
  nextDueMs(source?: AnyActorRef): number | undefined {
    const own = this.#timers.filter((timer) => !source || timer.source === source);
    if (own.length === 0) return undefined;
    const nowMs = this.nowMs();
    return own.reduce((first, timer) => Math.min(first, dueMsOf(timer, nowMs)), Infinity);
  }

  /** Calls `fire` for each that is due, in order. One that is set meanwhile waits for the next turn. */
  fireDue(fire: (timer: Timer) => void): void {
    const nowMs = this.nowMs();
    const due = this.#timers.filter((timer) => dueMsOf(timer, nowMs) <= nowMs);
    for (const timer of due.sort((a, b) => dueMsOf(a, nowMs) - dueMsOf(b, nowMs))) {
      if (!this.#timers.includes(timer)) continue;
      this.cancel(timer.source, timer.id);
      fire(timer);
    }
  }

  store(): StoredTimer[] {
    const audible = this.#timers.filter(({ target }) => isAlive(target));
    return audible.map(({ source, target, id, event, dueMs, setAtMs, backMs }) => ({
      source: pathOf(source),
      target: target === source ? undefined : pathOf(target),
      id,
      event,
      dueMs,
      setAtMs,
      backMs,
      expected: isExpected(target, event),
    }));
  }

  restore(find: ActorFinder, stored: readonly StoredTimer[]): void {
    for (const timer of stored) {
      const [source, target] = [find(timer.source), find(timer.target ?? timer.source)];
      if (source && target) this.#timers.push({ ...timer, source, target });
    }
  }
}
