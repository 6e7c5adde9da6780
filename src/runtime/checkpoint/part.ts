import type { Imprint } from './imprint.js';

/** A value, or a chunk of a long one, that is encoded once, and written once however many machines and turns hold it. */
export interface Part {
  readonly key: number;
  readonly text: string;
  /** The parts that its text refers to. */
  readonly children: readonly Part[];
  /** Present if the value can be changed in place. The part stands for it only while this shows no change. */
  readonly imprint?: Imprint;
  /** For a chunk: its items, or the smaller chunks that it is made of. */
  items?: readonly unknown[];
  /** The generation of blobs that holds it, and with it all its children. */
  storedIn?: number;
}

/** What stands for a part in the text of another value. */
export function referenceTo({ key, imprint }: Part): string {
  return imprint ? `{"$":"mutable","of":${key}}` : `{"$":${key}}`;
}

export function partsText(parts: readonly Part[]): string {
  return `{${parts.map(({ key, text }) => `"${key}":${text}`).join(',')}}`;
}

export function sizeOf(parts: readonly Part[]): number {
  return parts.reduce((sum, { text }) => sum + text.length, 0);
}

/** The roots and all that they refer to, each once, except for those that one generation of blobs holds. */
export function reachable(roots: readonly Part[], skipStoredIn?: number): Part[] {
  const found = new Set<Part>();
  const visit = (part: Part): void => {
    if (found.has(part) || (skipStoredIn !== undefined && part.storedIn === skipStoredIn)) return;
    found.add(part);
    part.children.forEach(visit);
  };
  roots.forEach(visit);
  return [...found];
}
