/** Bounds a turn where time stands still, as in a test. */
const MAX_PLACES = 2_000;
const MAX_TURN_MS = 25;
/** A turn that passes no place twice will end by itself, unless its places have new names each time. */
const FEW_PLACES = 64;

/** How long one flow may run without waiting before it commits, and lets the rest of the node have the thread. */
export class TurnBudget {
  isSpent = false;
  readonly #places = new Set<string>();
  #count = 0;
  #startedMs = 0;

  /** @param looping the budgets of a node that were spent in their last turn. They share the time of one. */
  constructor(
    private readonly nowMs: () => number,
    private readonly looping: Set<TurnBudget>,
  ) {}

  /** Notes that the flow passes a place, and says whether the budget is spent. */
  spend(place: string): boolean {
    if (this.#count++ === 0) this.#startedMs = this.nowMs();
    const mayBeLooping = this.#places.has(place) || this.#count > FEW_PLACES;
    this.#places.add(place);
    const limitMs = this.looping.has(this) ? MAX_TURN_MS / this.looping.size : MAX_TURN_MS;
    return (this.isSpent ||=
      this.#count > MAX_PLACES || (mayBeLooping && Math.abs(this.nowMs() - this.#startedMs) >= limitMs));
  }

  renew(): void {
    if (this.isSpent) this.looping.add(this);
    else this.looping.delete(this);
    this.isSpent = false;
    this.#places.clear();
    this.#count = 0;
  }
}
