import type { StateFault } from '../ports/check-store.js';

/** A report lists so many problems that were mended, and so many that were not. It counts all. */
const MOST_LISTED = 1_000;

/** Something stored that is not as it should be. */
export interface DataProblem {
  readonly kind: 'state' | 'transaction' | 'attachment';
  /** A state's ref, a transaction's id, or an attachment's hash. */
  readonly id: string;
  /** `content`: it no longer has its id or hash. `unchecked`: the installed apps cannot read a transaction's outputs. */
  readonly faults: readonly (StateFault | 'content' | 'signatures' | 'unchecked')[];
  /** What to do about it. Absent if it has been mended. */
  readonly remedy?: string;
}

/** What a check of a node's data has found. */
export interface DataReport {
  readonly checked: { readonly transactions: number; readonly states: number; readonly attachments: number };
  readonly mended: number;
  readonly unmended: number;
  /** Those that are left come first. */
  readonly problems: readonly DataProblem[];
}

/** Gathers problems in bounded memory, with all faults of one thing in one problem. */
export class ProblemList {
  readonly #listed = new Map<string, DataProblem>();
  #unlisted = 0;

  get count(): number {
    return this.#listed.size + this.#unlisted;
  }

  get listed(): DataProblem[] {
    return [...this.#listed.values()];
  }

  add(problem: DataProblem): void {
    const key = `${problem.kind} ${problem.id}`;
    const earlier = this.#listed.get(key);
    if (earlier) this.#listed.set(key, { ...earlier, faults: [...new Set([...earlier.faults, ...problem.faults])] });
    else if (this.#listed.size < MOST_LISTED) this.#listed.set(key, problem);
    else this.#unlisted++;
  }
}
