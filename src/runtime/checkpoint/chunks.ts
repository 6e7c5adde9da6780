import { reachable, type Part } from './part.js';

export const CHUNK_ITEMS = 32;
/** So many chunks that are no longer used may be remembered, on top of as many as are used. */
const SPARE_CHUNKS = 64;

function isChunkOf(chunk: Part | undefined, items: readonly unknown[], start: number, end: number): chunk is Part {
  const known = chunk?.items;
  if (known?.length !== end - start) return false;
  for (let at = start; at < end; at++) if (items[at] !== known[at - start]) return false;
  return chunk?.imprint?.isUnchanged !== false;
}

/** A number for an item, which other items seldom have. Of a long text only the ends count. */
function numberOf(item: unknown): number {
  const text = String(item);
  const ends = text.length > 64 ? text.slice(0, 32) + text.slice(-32) : text;
  let hash = text.length;
  for (let at = 0; at < ends.length; at++) hash = mixed(hash, ends.charCodeAt(at));
  return hash;
}

function mixed(hash: number, more: number): number {
  return (Math.imul(hash ^ (hash >>> 15), 0x2c1b3c6d) + more) & 0x3fffffff;
}

/**
 * The chunks that a flow's long lists were cut into at earlier turns. They are found by their items rather than by their
 * place, so a list is cut the same way after it has been copied, or has gained or lost items anywhere.
 */
export class ChunkIndex {
  /** The latest chunk that starts with each item, which is nearly always the only one. */
  readonly #byFirst = new Map<unknown, Part>();
  /** The earlier ones. Should two have the same hash, one is only written more often. */
  readonly #byHash = new Map<number, Part>();
  readonly #objectNumbers = new WeakMap<object, number>();
  #objects = 0;
  #sweepAt = SPARE_CHUNKS;

  add(chunk: Part): void {
    if (!chunk.items) return;
    const [first] = chunk.items;
    const earlier = this.#byFirst.get(first);
    if (earlier?.items) this.#byHash.set(this.#hashOf(earlier.items, 0, earlier.items.length), earlier);
    this.#byFirst.set(first, chunk);
  }

  /** Cuts a list into the chunks that are known and unchanged, and what `make` gives for the items between them. */
  cut<Made>(items: readonly unknown[], make: (start: number, end: number) => Made): (Part | Made)[] {
    const chunks: (Part | Made)[] = [];
    let start = 0;
    const endRunAt = (end: number): void => {
      if (end > start) chunks.push(this.#find(items, start, end) ?? make(start, end));
      start = end;
    };
    for (let at = 0; at < items.length;) {
      const known = at + CHUNK_ITEMS <= items.length ? this.#find(items, at, at + CHUNK_ITEMS) : undefined;
      if (known) {
        endRunAt(at);
        chunks.push(known);
        start = at += CHUNK_ITEMS;
      } else if (++at - start === CHUNK_ITEMS) endRunAt(at);
    }
    endRunAt(items.length);
    return chunks;
  }

  /** Forgets the chunks that a checkpoint with these parts does not use, whenever their number has doubled. */
  sweep(roots: readonly Part[]): void {
    if (this.#size <= this.#sweepAt) return;
    this.#byFirst.clear();
    this.#byHash.clear();
    for (const part of reachable(roots)) this.add(part);
    this.#sweepAt = 2 * this.#size + SPARE_CHUNKS;
  }

  get #size(): number {
    return this.#byFirst.size + this.#byHash.size;
  }

  #find(items: readonly unknown[], start: number, end: number): Part | undefined {
    const latest = this.#byFirst.get(items[start]);
    if (latest === undefined || isChunkOf(latest, items, start, end)) return latest;
    const earlier = this.#byHash.get(this.#hashOf(items, start, end));
    return isChunkOf(earlier, items, start, end) ? earlier : undefined;
  }

  #hashOf(items: readonly unknown[], start: number, end: number): number {
    let hash = 0;
    for (let at = start; at < end; at++) {
      const item = items[at];
      hash = mixed(hash, typeof item === 'object' && item !== null ? this.#numberOfObject(item) : numberOf(item));
    }
    return hash;
  }

  #numberOfObject(object: object): number {
    const known = this.#objectNumbers.get(object);
    if (known === undefined) this.#objectNumbers.set(object, ++this.#objects);
    return known ?? this.#objects;
  }
}
