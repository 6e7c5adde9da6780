import type { Edge } from './chart.js';

/** Something that can be made to happen at one moment of a run, to send a flow another way. */
export type Cause = {
  /** The same in each run that comes this far. */
  readonly description: string;
} & (
  | {
      /** A real cause is tried unless it has been tried in all of these situations. */
      readonly situations: readonly string[];
    }
  | {
      /** An injected fault is tried only while one of these transitions has not been taken. */
      readonly aims: readonly Edge[];
      readonly kind: 'throw' | 'hold' | 'fail' | 'stall';
    }
);

/** A way through the models that real nodes can be made to go. */
export interface Path {
  /** By the number of the moment at which each happens, in order. */
  readonly causes: ReadonlyMap<number, Cause>;
  /** The transitions that the flows must take, in order, before the last cause. */
  readonly steps: readonly string[];
}

export const UNDISTURBED: Path = { causes: new Map(), steps: [] };

export function isInjected(cause: Cause): cause is Extract<Cause, { aims: unknown }> {
  return 'aims' in cause;
}

/** A path that leaves a run at one of its moments. */
export interface Fork {
  readonly cause: Cause;
  /** Whether a fault is injected before it. */
  readonly afterFault: boolean;
  path(): Path;
}

/** One run along a path. It tells each cause when its moment has come, and notes where later paths can fork. */
export class Traversal {
  readonly steps: string[] = [];
  readonly forks: Fork[] = [];
  /** The causes that have happened. */
  readonly happened: Cause[] = [];
  /** What a case does to prepare is not disturbed. */
  started = false;
  /** How the real flows first differed from the model or the path. */
  departure: string | undefined;
  #moments = 0;

  constructor(readonly path: Path) {}

  get injected(): boolean {
    return this.happened.some(isInjected);
  }

  get isComplete(): boolean {
    return this.happened.length === this.path.causes.size;
  }

  took(step: string): void {
    const due = this.path.steps[this.steps.length];
    if (due !== undefined && due !== step) {
      const remedy = 'Take time, ids and randomness from services, and keep no state between runs';
      this.departure ??= `The path goes on with "${due}", but the same input led to "${step}" this time. ${remedy}.`;
    }
    if (this.departure === undefined) this.steps.push(step);
  }

  /** Offers what could happen now, and gives the one that the path has for this moment. */
  moment<Offered extends Cause>(causes: readonly Offered[]): Offered | undefined {
    if (!this.started) return undefined;
    const [at, stepCount] = [this.#moments++, this.steps.length];
    if (this.isComplete) {
      for (const cause of causes) {
        const path = (): Path => ({
          causes: new Map([...this.path.causes, [at, cause]]),
          steps: this.steps.slice(0, stepCount),
        });
        this.forks.push({ cause, afterFault: this.injected, path });
      }
      return undefined;
    }
    const due = causes.find(({ description }) => description === this.path.causes.get(at)?.description);
    if (due) this.happened.push(due);
    return due;
  }
}
