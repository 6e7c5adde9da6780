import { PartitureError } from '../../base/errors.js';

const MAX_MS = 700;
/** Bounds a cycle where time stands still, as in a test. */
const MAX_TRANSITIONS = 200_000;
/** A few transitions may each take long, and are no cycle. */
const UNTIMED = 32;
const LOOK_EVERY = 16;

/**
 * Ends a cycle of eventless transitions, of raised events, or of events between actors that are not machines. XState takes those in one go, with no state between them that
 * could be stored, so such a cycle cannot yield.
 */
export class CycleGuard {
  #transitions = 0;
  #startedMs = 0;

  constructor(private readonly nowMs: () => number) {}

  /** A machine has taken an event to its end. */
  settled(): void {
    this.#transitions = 0;
  }

  /** Throws out of the transition, which fails its actor. */
  transitioned(actorId: string): void {
    if (++this.#transitions % LOOK_EVERY !== 0) return;
    if (this.#transitions <= UNTIMED) this.#startedMs = this.nowMs();
    if (this.#transitions < MAX_TRANSITIONS && this.nowMs() - this.#startedMs < MAX_MS) return;
    const message =
      `The actor ${actorId} took ${this.#transitions} transitions without waiting for anything, and held up the node. ` +
      'Give the cycle an end, or a wait such as after: { 0: … }.';
    throw new PartitureError('ENDLESS_CYCLE', message);
  }
}
