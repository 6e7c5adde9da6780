import type { AnyActorRef } from 'xstate';
import { TransactionBuilder } from '../../ledger/transactions/builder.js';
import { FlowError, toPartitureError, type ErrorRecord, type PartitureError } from '../../base/errors.js';
import { FilteredTransaction } from '../../ledger/transactions/filtered-transaction.js';
import { frozenCopy, isPlainObject, jsonText, Unencodable, unencodable } from '../../base/json.js';
import { ResolvedTransaction } from '../../ledger/transactions/resolved-transaction.js';
import { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import { Transaction } from '../../ledger/transactions/transaction.js';
import { encodeActorRef, StoredRef } from '../xstate/actor-refs.js';
import { Labels } from './labels.js';

// A value is written as JSON in which an object with the key "$" is special: {"$": 7} stands for part 7, and
// {"$": "tx", …} and the like for what JSON has no form of. A part is something immutable. It is encoded once, and
// written once however many machines hold it.

interface Part {
  readonly key: number;
  readonly text: string;
  readonly children: readonly Part[];
  /** The generation of blobs that holds it, and with it all its children. */
  storedIn?: number;
}

/** Below this many characters, a reference saves too little. */
const MIN_PART = 160;
/** A long list is cut into chunks, so that a change to one item writes one chunk. */
const CHUNK_ITEMS = 32;
const MAX_DEPTH = 512;

/** Above this many characters, parts leave the checkpoint for a blob, which later turns do not write again. */
const MAX_INLINE = 16 * 1024;

export function blobKey(index: number): string {
  return `parts:${index}`;
}

/** An error as it is stored. Details that are not JSON are left out, since an error must never fail to be reported. */
export function errorRecord(thrown: PartitureError): ErrorRecord {
  const error = toPartitureError(thrown);
  const { code, message, errorId, flow, step, peer, ledgerChanged } = error;
  let details: ErrorRecord['details'];
  try {
    details = error.details === undefined ? undefined : frozenCopy(error.details);
  } catch {
    details = undefined;
  }
  return {
    code,
    message,
    errorId,
    flow,
    step,
    peer,
    details,
    ledgerChanged,
    shared: error instanceof FlowError || undefined,
  };
}

function tagged(tag: string, fields: string): string {
  return `{"$":"${tag}",${fields}}`;
}

function partsText(parts: readonly Part[]): string {
  return `{${parts.map(({ key, text }) => `"${key}":${text}`).join(',')}}`;
}

function sizeOf(parts: readonly Part[]): number {
  return parts.reduce((sum, { text }) => sum + text.length, 0);
}

function reachable(roots: readonly Part[], skipStoredIn?: number): Part[] {
  const found = new Set<Part>();
  const visit = (part: Part): void => {
    if (found.has(part) || (skipStoredIn !== undefined && part.storedIn === skipStoredIn)) return;
    found.add(part);
    part.children.forEach(visit);
  };
  roots.forEach(visit);
  return [...found];
}

/** Writes the checkpoints of one flow. What a turn costs depends on what changed in it, not on how much the flow holds. */
export class CheckpointWriter {
  readonly #labels: Labels;
  readonly #parts = new WeakMap<object, Part>();
  #chunks: WeakMap<object, readonly unknown[]> | undefined;
  #nextKey = 0;
  /** The parts that the values being encoded refer to. */
  #references: Part[] = [];
  #sawMutable = false;
  #generation = 0;
  #blobCount: number;
  #blobBytes = 0;
  #compactAtBytes = 0;

  /** @param blobCount how many blobs the flow's last checkpoint had; the first write replaces them */
  constructor(blobCount = 0, labels = new Labels()) {
    this.#labels = labels;
    this.#blobCount = blobCount;
  }

  /** One value that stands alone. `name` is what an error calls it. */
  static encode(value: unknown, name: string, labels?: Labels): string {
    const writer = new CheckpointWriter(0, labels);
    const text = writer.#top(value, name);
    return `{"format":1,"value":${text},"parts":${partsText(reachable(writer.#references))}}`;
  }

  write(value: object): { text: string; blobs: { key: string; text?: string }[] } {
    const text = this.#top(value, 'flow');
    const roots = this.#references;
    let inline = reachable(roots, this.#generation);
    const blobs: { key: string; text?: string }[] = [];
    const bytes = sizeOf(inline);
    const isInherited = this.#blobCount > 0 && this.#blobBytes === 0;
    if (isInherited || (bytes > MAX_INLINE && this.#blobBytes + bytes > this.#compactAtBytes)) {
      // Blobs only grow, so they are written afresh whenever they have doubled.
      for (let index = 1; index < this.#blobCount; index++) blobs.push({ key: blobKey(index) });
      inline = reachable(roots);
      [this.#generation, this.#blobCount, this.#blobBytes] = [this.#generation + 1, 0, 0];
      this.#compactAtBytes = 2 * sizeOf(inline) + 16 * MAX_INLINE;
    }
    if (isInherited || bytes > MAX_INLINE) {
      const blob = partsText(inline);
      blobs.push({ key: blobKey(this.#blobCount++), text: blob });
      this.#blobBytes += blob.length;
      for (const part of inline) part.storedIn = this.#generation;
      inline = [];
    }
    return { text: `{"format":1,"value":${text},"parts":${partsText(inline)},"blobs":${this.#blobCount}}`, blobs };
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
    if (typeof value === 'string') return jsonText(value);
    if (typeof value === 'boolean' || value === null || Number.isFinite(value)) return `${value as number}`;
    if (value === undefined) return '{"$":"undefined"}';
    if (typeof value !== 'object') throw unencodable(value);
    if (depth > MAX_DEPTH) throw new Unencodable('is nested too deeply, or holds itself. Use plain data.');
    let part = this.#parts.get(value);
    if (!part) {
      const mark = this.#references.length;
      const sawMutable = this.#sawMutable;
      this.#sawMutable = false;
      const text = this.#encodeObject(value, depth + 1);
      const isShared =
        text.length >= MIN_PART || value instanceof Error || (Array.isArray(value) && value.length === CHUNK_ITEMS);
      const isPart = isShared && !this.#sawMutable;
      this.#sawMutable ||= sawMutable;
      if (!isPart) return text;
      part = { key: this.#nextKey++, text, children: this.#references.splice(mark) };
      this.#parts.set(value, part);
    }
    this.#references.push(part);
    return `{"$":${part.key}}`;
  }

  #encodeObject(value: object, depth: number): string {
    const isArray = Array.isArray(value);
    if (!isArray && !isPlainObject(value)) return this.#encodeInstance(value, depth);
    if (!Object.isFrozen(value)) this.#sawMutable = true;
    if (isArray && value.length > CHUNK_ITEMS) return tagged('chunks', `"of":[${this.#encodeChunks(value, depth)}]`);
    let text = '';
    let key: string | number = 0;
    try {
      if (isArray) {
        for (; key < value.length; key++) text += (key === 0 ? '' : ',') + this.#encode(value[key], depth);
        return `[${text}]`;
      }
      for (key in value) {
        const item = value[key];
        if (item === undefined) continue;
        const label = this.#labels.get(key);
        text += (text === '' ? label.first : label.later) + this.#encode(item, depth);
      }
    } catch (thrown) {
      throw Unencodable.at(key, thrown);
    }
    text = text === '' ? '{}' : `${text}}`;
    return value.$ === undefined ? text : tagged('object', `"of":${text}`);
  }

  #encodeChunks(items: readonly unknown[], depth: number): string {
    const texts: string[] = [];
    for (let start = 0; start < items.length; start += CHUNK_ITEMS) {
      const slice = items.slice(start, start + CHUNK_ITEMS);
      const first = typeof slice[0] === 'object' ? slice[0] : null;
      let chunk = first ? this.#chunks?.get(first) : undefined;
      if (chunk?.length !== slice.length || chunk.some((item, index) => item !== slice[index])) {
        chunk = Object.freeze(slice);
        if (first) (this.#chunks ??= new WeakMap()).set(first, chunk);
      }
      try {
        texts.push(this.#encode(chunk, depth));
      } catch (thrown) {
        if (thrown instanceof Unencodable) thrown.path[0] = Number(thrown.path[0]) + start;
        throw thrown;
      }
    }
    return texts.join(',');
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
    if (value instanceof Error)
      return tagged('error', `"json":${JSON.stringify(errorRecord(toPartitureError(value)))}`);
    const isSealed = value instanceof TransactionBuilder && Object.isFrozen(value.toJSON());
    if (!isSealed) this.#sawMutable = true;
    if (value instanceof TransactionBuilder)
      return tagged(isSealed ? 'sealed' : 'builder', `"json":${JSON.stringify(value)}`);
    if (value instanceof StoredRef) return JSON.stringify(value);
    if ('sessionId' in value && 'getPersistedSnapshot' in value) return encodeActorRef(value as AnyActorRef);
    throw unencodable(value);
  }
}
