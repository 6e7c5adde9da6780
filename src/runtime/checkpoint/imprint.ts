import { isPlainObject } from '../../base/json.js';

const END = Symbol('end of fields');
/** The fields of an error may hold anything, even the error itself. */
const LEVELS_IN_ERROR = 4;

/**
 * What the objects and lists within some values held at one moment. JavaScript gives no notice of a change in place,
 * so the only way to find one is to look. Looking at an imprint allocates nothing, and is far quicker than encoding.
 */
export class Imprint {
  /** Each list followed by its length and items, and each object by its keys and values and `END`. */
  readonly #seen: unknown[] = [];

  constructor(values: readonly unknown[]) {
    for (const value of values) this.#note(value, Infinity);
  }

  get isUnchanged(): boolean {
    const seen = this.#seen;
    for (let at = 0; at < seen.length;) {
      const holder = seen[at++] as unknown[] | Record<string, unknown>;
      if (Array.isArray(holder)) {
        if (holder.length !== seen[at++]) return false;
        for (const item of holder) if (item !== seen[at++]) return false;
      } else {
        for (const key in holder) if (key !== seen[at++] || holder[key] !== seen[at++]) return false;
        if (seen[at++] !== END) return false;
      }
    }
    return true;
  }

  #note(value: unknown, levels: number): void {
    if (typeof value !== 'object' || value === null || levels === 0) return;
    if (Array.isArray(value) || isPlainObject(value)) this.#noteWithin(value, levels);
    else if (value instanceof Error) this.#noteError(value, Math.min(levels, LEVELS_IN_ERROR));
  }

  #noteWithin(holder: object, levels: number): void {
    if (!Object.isFrozen(holder)) this.#noteHolder(holder as Record<string, unknown>);
    for (const item of Array.isArray(holder) ? holder : Object.values(holder)) this.#note(item, levels - 1);
  }

  #noteError(error: Error, levels: number): void {
    const mark = this.#seen.length;
    try {
      this.#noteWithin(error, levels);
      this.#note(error.cause, levels - 1);
    } catch {
      // One of its getters threw, and would at each look. It is kept as it was first stored.
      this.#seen.length = mark;
    }
  }

  #noteHolder(holder: unknown[] | Record<string, unknown>): void {
    const seen = this.#seen;
    seen.push(holder);
    if (Array.isArray(holder)) {
      seen.push(holder.length);
      for (const item of holder) seen.push(item);
    } else {
      for (const key in holder) seen.push(key, holder[key]);
      seen.push(END);
    }
  }
}
