const MAX_TURNS = 256;
const MAX_CHARACTERS = 4 * 1024 * 1024;

/** What is too large to write to the database at every turn. */
export interface TurnDetail {
  readonly flowId: string;
  readonly revision: number;
  readonly checkpoint: string | undefined;
  readonly payloads: readonly string[];
  readonly size: number;
}

/** The whole checkpoints and messages of a node's latest turns, in memory. */
export class RecentTurns {
  readonly #turns: TurnDetail[] = [];
  #size = 0;

  add(detail: TurnDetail): void {
    if (detail.size > MAX_CHARACTERS / 8) return;
    this.#turns.push(detail);
    this.#size += detail.size;
    while (this.#turns.length > MAX_TURNS || this.#size > MAX_CHARACTERS) this.#size -= this.#turns.shift()?.size ?? 0;
  }

  /** A turn whose commit failed is taken again under the same revision, so the latest is the one that counts. */
  find(flowId: string, revision: number): TurnDetail | undefined {
    return this.#turns.findLast((turn) => turn.revision === revision && turn.flowId === flowId);
  }
}
