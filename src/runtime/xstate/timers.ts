import type { AnyActorRef, AnyEventObject } from 'xstate';
import { MOMENT_CAME } from '../../machines/effects/effect.js';
import { actorAt, pathOf } from './actor-refs.js';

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
    return this.#timers.map(({ source, target, id, event, dueMs, setAtMs, backMs }) => ({
      source: pathOf(source),
      target: target === source ? undefined : pathOf(target),
      id,
      event,
      dueMs,
      setAtMs,
      backMs,
    }));
  }

  restore(root: AnyActorRef, stored: readonly StoredTimer[]): void {
    for (const timer of stored) {
      const [source, target] = [actorAt(root, timer.source), actorAt(root, timer.target ?? timer.source)];
      if (source && target) this.#timers.push({ ...timer, source, target });
    }
  }
}
