/** A flow's selection numbers as its checkpoint holds them. */
export interface StoredSelections {
  readonly next: number;
  readonly open: readonly number[];
}

/**
 * Numbers a flow's coin selections. A step that runs again after a crash must get the number that it had, and with it
 * the coins that it locked; but the number of a selection whose coins the checkpoint holds must never come again. A
 * result reaches the checkpoint only through an event, so a number stays open until one follows its result.
 */
export class SelectionNumbers {
  #next: number;
  /** Open, and free to be taken: lowest first. */
  readonly #spare: number[];
  readonly #pending = new Set<number>();
  #answered: number[] = [];

  constructor(stored?: StoredSelections) {
    this.#next = stored?.next ?? 0;
    this.#spare = [...(stored?.open ?? [])];
  }

  async use<Result>(select: (number: number) => Promise<Result>): Promise<Result> {
    const number = this.#spare.shift() ?? this.#next++;
    this.#pending.add(number);
    try {
      return await select(number);
    } finally {
      this.#pending.delete(number);
      this.#answered.push(number);
    }
  }

  /** One of the flow's actors has been sent an event. */
  eventSent(): void {
    if (this.#answered.length > 0) this.#answered = [];
  }

  store(): StoredSelections | undefined {
    if (this.#next === 0) return undefined;
    return { next: this.#next, open: [...this.#spare, ...this.#pending, ...this.#answered].sort((a, b) => a - b) };
  }
}
