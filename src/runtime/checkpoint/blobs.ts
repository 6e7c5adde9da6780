import { partsText, reachable, sizeOf, type Part } from './part.js';

/** Above this many characters, parts leave the checkpoint for a blob, which later turns do not write again. */
const MAX_INLINE = 16 * 1024;
/** The chunks of long values leave sooner: once writing them again and again has cost this many characters. */
const MAX_REWRITTEN = 16 * 1024;
const MIN_BLOB = 1024;
/** How much of the blobs may be of no more use, on top of as much as is used. */
const SPARE = 256 * 1024;

/** A blob to write or, without text, to delete. */
export interface BlobChange {
  readonly key: string;
  readonly text?: string;
}

/** The blobs of a flow as it was loaded. */
export interface LoadedBlobs {
  readonly count: number;
  readonly size: number;
  /** Above the keys of all their parts. */
  readonly nextKey: number;
  /** The parts in them that the checkpoint uses, each with the value that it was brought back as. */
  readonly parts: ReadonlyMap<Part, unknown>;
}

export function blobKey(index: number): string {
  return `parts:${index}`;
}

/** Decides which of a flow's parts are in its checkpoint, and which lie beside it in blobs. */
export class Blobs {
  count: number;
  #size: number;
  #generation = 0;
  #compactAt: number;
  #rewritten = 0;

  constructor(loaded?: LoadedBlobs) {
    const used = [...(loaded?.parts.keys() ?? [])];
    for (const part of used) part.storedIn = this.#generation;
    this.count = loaded?.count ?? 0;
    this.#size = loaded?.size ?? 0;
    this.#compactAt = 2 * sizeOf(used) + SPARE;
  }

  /** @param firstNewKey parts with a lower key were made at an earlier turn */
  place(roots: readonly Part[], firstNewKey: number): { inline: Part[]; changes: BlobChange[] } {
    const unstored = reachable(roots, this.#generation);
    const leaving = sizeOf(unstored) > MAX_INLINE ? unstored : this.#lasting(unstored, firstNewKey);
    const changes = this.#size + sizeOf(leaving) > this.#compactAt ? this.#compact(roots) : this.#append(leaving);
    return { inline: changes.length > 0 ? reachable(roots, this.#generation) : unstored, changes };
  }

  #lasting(unstored: readonly Part[], firstNewKey: number): Part[] {
    const chunks = unstored.filter(({ items, key }) => items && key < firstNewKey);
    if (chunks.length === 0) return chunks;
    const lasting = reachable(chunks, this.#generation);
    const size = sizeOf(lasting);
    this.#rewritten += size;
    return this.#rewritten > MAX_REWRITTEN && size >= MIN_BLOB ? lasting : [];
  }

  #append(parts: readonly Part[]): BlobChange[] {
    if (parts.length === 0) return [];
    const text = partsText(parts);
    for (const part of parts) part.storedIn = this.#generation;
    this.#size += text.length;
    this.#rewritten = 0;
    return [{ key: blobKey(this.count++), text }];
  }

  /** Blobs only grow, so they are written afresh whenever they have doubled. */
  #compact(roots: readonly Part[]): BlobChange[] {
    const [earlier, used] = [this.count, reachable(roots)];
    [this.#generation, this.count, this.#size] = [this.#generation + 1, 0, 0];
    const changes = this.#append(used);
    for (let index = this.count; index < earlier; index++) changes.push({ key: blobKey(index) });
    this.#compactAt = 2 * this.#size + SPARE;
    return changes;
  }
}
