import type { AnyActorRef } from 'xstate';
import { toPartitureError } from '../../base/errors.js';
import { isPlainObject, jsonText, Unencodable, unencodable } from '../../base/json.js';
import { TransactionBuilder } from '../../ledger/transactions/builder.js';
import { FilteredTransaction } from '../../ledger/transactions/filtered-transaction.js';
import { ResolvedTransaction } from '../../ledger/transactions/resolved-transaction.js';
import { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { Transaction } from '../../ledger/transactions/transaction.js';
import { encodeActorRef, StoredRef } from '../xstate/actor-refs.js';
import { Blobs, type BlobChange, type LoadedBlobs } from './blobs.js';
import { CHUNK_ITEMS, ChunkIndex } from './chunks.js';
import { Imprint } from './imprint.js';
import { checkKey, Labels } from './labels.js';
import { partsText, reachable, referenceTo, type Part } from './part.js';
import { errorRecord, keepError } from './stored-error.js';

// A value is written as JSON in which an object with the key "$" is special: {"$": 7} stands for part 7, and
// {"$": "tx", …} and the like for what JSON has no form of. Long lists, wide objects and long texts are cut into chunks,
// and their chunks into chunks in turn, so that a change to one item writes a few small parts.

/** How far the text of a value can be relied on at a later turn. A value is no firmer than anything within it. */
const FROZEN = 0;
/** The text holds while an imprint shows no change. */
const MUTABLE = 1;
/** The text must be made afresh at each turn. */
const VOLATILE = 2;
type Change = typeof FROZEN | typeof MUTABLE | typeof VOLATILE;

/** Below this many characters, a reference saves too little. */
const MIN_FROZEN_PART = 160;
const MIN_MUTABLE_PART = 1024;
const MAX_FIELDS = 2 * CHUNK_ITEMS;
const MAX_TEXT = 8 * 1024;
/** A long text is a list of slices of this length. */
const SLICE = 256;
const MAX_TOP_CHUNKS = 8;
const MAX_DEPTH = 512;

type Fields = Record<string, unknown>;

function tagged(tag: string, fields: string): string {
  return `{"$":"${tag}",${fields}}`;
}

function isWide(object: Fields): boolean {
  let count = 0;
  for (const key in object) if (object[key] !== undefined && ++count > MAX_FIELDS) return true;
  return false;
}

/** Writes the checkpoints of one flow. What a turn writes depends on what changed in it, not on how much the flow holds. */
export class CheckpointWriter {
  readonly #labels: Labels;
  readonly #blobs: Blobs;
  readonly #parts = new WeakMap<object, Part>();
  #chunks: ChunkIndex | undefined;
  #nextKey: number;
  /** Set for a value that is written once, and may be shown to callers. */
  #standsAlone = false;
  // These three describe the value that is being encoded, as far as it has been.
  #references: Part[] = [];
  #change: Change = FROZEN;
  #hasChunks = false;

  /** @param loaded the blobs of the flow's last checkpoint, whose parts need not be written again */
  constructor(loaded?: LoadedBlobs, labels = new Labels()) {
    this.#labels = labels;
    this.#blobs = new Blobs(loaded);
    this.#nextKey = loaded?.nextKey ?? 0;
    for (const [part, value] of loaded?.parts ?? []) {
      if (part.items) (this.#chunks ??= new ChunkIndex()).add(part);
      else if (typeof value === 'object' && value !== null) this.#parts.set(value, part);
    }
  }

  /** One value that stands alone. `name` is what an error calls it. Errors in it have no cause, and no fields of their own. */
  static encode(value: unknown, name: string, labels?: Labels): string {
    const writer = new CheckpointWriter(undefined, labels);
    writer.#standsAlone = true;
    const text = writer.#top(value, name);
    return `{"format":1,"value":${text},"parts":${partsText(reachable(writer.#references))}}`;
  }

  write(value: object): { text: string; blobs: BlobChange[] } {
    const firstNewKey = this.#nextKey;
    const text = this.#top(value, 'flow');
    const { inline, changes } = this.#blobs.place(this.#references, firstNewKey);
    this.#chunks?.sweep(this.#references);
    const blobs = this.#blobs.count;
    return { text: `{"format":1,"value":${text},"parts":${partsText(inline)},"blobs":${blobs}}`, blobs: changes };
  }

  #top(value: unknown, name: string): string {
    this.#references = [];
    try {
      return this.#encode(value, 0);
    } catch (thrown) {
      throw Unencodable.explain(thrown, name);
    }
  }

  #encode(value: unknown, depth: number): string {
    if (typeof value === 'string')
      return value.length > MAX_TEXT && !this.#standsAlone ? this.#encodeText(value) : jsonText(value);
    if (typeof value === 'boolean' || value === null || Number.isFinite(value)) return `${value as number}`;
    if (value === undefined) return '{"$":"undefined"}';
    if (typeof value !== 'object') throw unencodable(value);
    if (depth > MAX_DEPTH) throw new Unencodable('is nested too deeply, or holds itself. Use plain data.');
    const known = this.#parts.get(value);
    if (known && known.imprint?.isUnchanged !== false) return this.#refer(known);
    const mark = this.#references.length;
    const outerChange = this.#change;
    const outerHasChunks = this.#hasChunks;
    this.#change = FROZEN;
    this.#hasChunks = false;
    const text = this.#encodeObject(value, depth + 1);
    const part = this.#isWorthAPart(value, text) ? this.#newPart(text, mark, [value]) : undefined;
    this.#note(outerChange);
    this.#hasChunks = outerHasChunks || (this.#hasChunks && !part);
    if (!part) return text;
    this.#parts.set(value, part);
    return this.#refer(part);
  }

  /** An error is always a part, so that two variables that hold the same one still do after a load. */
  #isWorthAPart(value: object, text: string): boolean {
    if (value instanceof Error) return true;
    if (this.#change === FROZEN) return text.length >= MIN_FROZEN_PART || this.#hasChunks;
    // Chunks have imprints already, and a second one over them all would be made afresh at each change.
    return this.#change === MUTABLE && text.length >= MIN_MUTABLE_PART && !this.#hasChunks;
  }

  /** @param mark how many references there were before the values were encoded */
  #newPart(text: string, mark: number, values: readonly unknown[]): Part {
    const imprint = this.#change === MUTABLE ? new Imprint(values) : undefined;
    return { key: this.#nextKey++, text, children: this.#references.splice(mark), imprint };
  }

  #refer(part: Part): string {
    this.#references.push(part);
    if (part.imprint) this.#note(MUTABLE);
    return referenceTo(part);
  }

  #note(change: Change): void {
    if (change > this.#change) this.#change = change;
  }

  #encodeObject(value: object, depth: number): string {
    const isArray = Array.isArray(value);
    if (!isArray && !isPlainObject(value)) return this.#encodeInstance(value, depth);
    if (!Object.isFrozen(value)) this.#note(this.#standsAlone ? VOLATILE : MUTABLE);
    if (this.#standsAlone || !(isArray ? value.length > CHUNK_ITEMS : isWide(value)))
      return isArray ? this.#encodeItems(value, 0, value.length, depth) : this.#encodeFields(value, depth);
    if (!isArray) return this.#encodePairs(value, depth);
    return this.#encodeChunks('chunks', value, (start, end) => this.#encodeItems(value, start, end, depth));
  }

  #encodeItems(items: readonly unknown[], start: number, end: number, depth: number): string {
    let text = '';
    let at = start;
    try {
      for (; at < end; at++) text += (at === start ? '' : ',') + this.#encode(items[at], depth);
    } catch (thrown) {
      throw Unencodable.at(at, thrown);
    }
    return `[${text}]`;
  }

  #encodeFields(object: Fields, depth: number): string {
    let text = '';
    let key = '';
    try {
      for (key in object) {
        const item = object[key];
        if (item === undefined) continue;
        const label = this.#labels.get(key);
        const isContext = key === 'context' && 'children' in object && 'value' in object;
        const itemText = isContext ? this.#encodeContext(item, depth) : this.#encode(item, depth);
        text += (text === '' ? label.first : label.later) + itemText;
      }
    } catch (thrown) {
      throw Unencodable.at(key, thrown);
    }
    text = text === '' ? '{}' : `${text}}`;
    return object.$ === undefined ? text : tagged('object', `"of":${text}`);
  }

  /** Machines and the names of their variables stay in the checkpoint itself, which is all that a flow's history has. */
  #encodeContext(context: unknown, depth: number): string {
    this.#note(VOLATILE);
    const isPlain = typeof context === 'object' && context !== null && isPlainObject(context) && depth < MAX_DEPTH;
    return isPlain ? this.#encodeFields(context, depth + 1) : this.#encode(context, depth);
  }

  /** A wide object, as one list of its keys and values. */
  #encodePairs(object: Fields, depth: number): string {
    const pairs: unknown[] = [];
    let key = '';
    try {
      for (key in object) if (object[key] !== undefined) pairs.push(checkKey(key), object[key]);
    } catch (thrown) {
      throw Unencodable.at(key, thrown);
    }
    return this.#encodeChunks('pairs', pairs, (start, end) => {
      try {
        return this.#encodeItems(pairs, start, end, depth);
      } catch (thrown) {
        // The path has the item's place in the list, which means nothing to the user.
        if (thrown instanceof Unencodable) thrown.path[0] = pairs[Number(thrown.path[0]) & ~1] as string;
        throw thrown;
      }
    });
  }

  #encodeText(text: string): string {
    const slices: string[] = [];
    for (let at = 0; at < text.length; at += SLICE) slices.push(text.slice(at, at + SLICE));
    return this.#encodeChunks('text', slices, (start, end) => JSON.stringify(slices.slice(start, end)));
  }

  #encodeChunks(tag: string, items: readonly unknown[], encode: (start: number, end: number) => string): string {
    const index = (this.#chunks ??= new ChunkIndex());
    const remember = (chunk: Part, chunkItems: readonly unknown[]): Part => {
      chunk.items = chunkItems;
      index.add(chunk);
      return chunk;
    };
    let chunks = index.cut(items, (start, end): Part | string => {
      const [mark, outerChange, slice] = [this.#references.length, this.#change, items.slice(start, end)];
      this.#change = FROZEN;
      const text = encode(start, end);
      const chunk = (this.#change as Change) === VOLATILE ? undefined : this.#newPart(text, mark, slice);
      this.#note(outerChange);
      // A slice of a text would keep the whole text in memory, so the chunk has copies.
      return chunk ? remember(chunk, tag === 'text' ? (JSON.parse(text) as string[]) : slice) : text;
    });
    while (chunks.length > MAX_TOP_CHUNKS && chunks.every((chunk) => typeof chunk !== 'string')) {
      const smaller: Part[] = chunks;
      chunks = index.cut(smaller, (start, end) => {
        const children = smaller.slice(start, end);
        const text = tagged('chunks', `"of":[${children.map(referenceTo).join(',')}]`);
        // The smaller chunks have imprints of their own, and are looked at first.
        const imprint = children.some((child) => child.imprint) ? new Imprint([]) : undefined;
        return remember({ key: this.#nextKey++, text, children, imprint }, children);
      });
    }
    this.#hasChunks = true;
    const texts = chunks.map((chunk) => (typeof chunk === 'string' ? chunk : this.#refer(chunk)));
    return tagged(tag, `"of":[${texts.join(',')}]`);
  }

  #encodeInstance(value: object, depth: number): string {
    if (value instanceof Transaction) return tagged('tx', `"id":"${value.id}","json":${value.encoded.text}`);
    if (value instanceof SignedTransaction) {
      const { tx, networkId, signatures, notarySignature } = value;
      return tagged(
        'signed',
        `"tx":${this.#encode(tx, depth)},"json":${JSON.stringify({ networkId, signatures, notarySignature })}`,
      );
    }
    if (value instanceof ResolvedTransaction) {
      const { tx, inputs, references } = value;
      return tagged('resolved', `"tx":${this.#encode(tx, depth)},"json":${JSON.stringify({ inputs, references })}`);
    }
    if (value instanceof FilteredTransaction) return tagged('filtered', `"json":${JSON.stringify(value)}`);
    if (value instanceof Error) return this.#encodeError(value);
    const isSealed = value instanceof TransactionBuilder && Object.isFrozen(value.toJSON());
    if (!isSealed) this.#note(VOLATILE);
    if (value instanceof TransactionBuilder)
      return tagged(isSealed ? 'sealed' : 'builder', `"json":${JSON.stringify(value)}`);
    if (value instanceof StoredRef) return JSON.stringify(value);
    if ('sessionId' in value && 'getPersistedSnapshot' in value) return encodeActorRef(value as AnyActorRef);
    throw unencodable(value);
  }

  /** `json` is what may be shown of it. `of` may hold secrets, such as the request that failed, and is only read back. */
  #encodeError(error: Error): string {
    const json = `"json":${JSON.stringify(errorRecord(toPartitureError(error)))}`;
    if (this.#standsAlone) return tagged('error', json);
    this.#note(MUTABLE);
    return tagged('error', `${json},"of":${JSON.stringify(keepError(error))}`);
  }
}
