/** Lets so many pieces of work run at once, and has the rest wait in the order in which they came. */
export class Turnstile {
  #free: number;
  // Two stacks make a queue: `shift` on a long array costs its whole length.
  #arrived: (() => void)[] = [];
  #next: (() => void)[] = [];

  constructor(places: number) {
    this.#free = places;
  }

  async pass<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((enter) => this.#arrived.push(enter));
    try {
      return await work();
    } finally {
      if (this.#next.length === 0) [this.#next, this.#arrived] = [this.#arrived.reverse(), this.#next];
      const enter = this.#next.pop();
      if (enter) enter();
      else this.#free++;
    }
  }
}
