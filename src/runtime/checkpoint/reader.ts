import { TransactionBuilder, type BuilderEnvironment, type Draft } from '../../ledger/transactions/builder.js';
import type { TransactionJson } from '../../ledger/transactions/components.js';
import { errorFromRecord, FlowError, PartitureError, type ErrorRecord } from '../../base/errors.js';
import { FilteredTransaction } from '../../ledger/transactions/filtered-transaction.js';
import { deepFreeze } from '../../base/json.js';
import { checkExact } from '../../base/schema.js';
import { ResolvedTransaction } from '../../ledger/transactions/resolved-transaction.js';
import { SignedTransaction, type SignedTransactionJson } from '../../ledger/transactions/signed-transaction.js';
import { versionOf, type StateAndRef } from '../../ledger/states/state.js';
import { Transaction } from '../../ledger/transactions/transaction.js';
import { StoredRef } from '../xstate/actor-refs.js';
import type { LoadedBlobs } from './blobs.js';
import { Imprint } from './imprint.js';
import type { Part } from './part.js';
import { errorOf } from './stored-error.js';

type Fields = Record<string, unknown>;

/** What `CheckpointWriter` wrote, parsed but not yet brought back to life. */
export interface Written {
  readonly value: unknown;
  readonly parts: Fields;
  /** How many blobs hold further parts. */
  readonly blobs?: number;
}

export function parseWritten(text: string): Written {
  const written = JSON.parse(text) as Written & { format?: unknown };
  if (written.format === 1) return written;
  const message = `It is stored in format ${String(written.format)}, and this release reads format 1. Run a later release.`;
  throw new PartitureError('FORMAT_UNSUPPORTED', message);
}

class Reader {
  /** The parts from blobs that have been read, in the form in which a writer can go on using them. */
  readonly loaded = new Map<Part, unknown>();
  /** Says so if a state has the shape of a later app than this node's, as after a rollback. */
  tooNew: string | undefined;
  readonly #revived = new Map<number, { value: unknown; part?: Part }>();
  /** The parts from blobs that the value being read refers to. */
  readonly #references: Part[] = [];

  constructor(
    readonly parts: Fields,
    readonly environment: BuilderEnvironment,
    readonly inBlobs: Fields = {},
  ) {}

  /** What was frozen and written as a part is frozen again, so that it can be shared again. */
  read(value: unknown, frozen: boolean): unknown {
    if (typeof value !== 'object' || value === null) return value;
    const { $: tag, xstate$$type: isRef, id, path } = value as Fields;
    if (isRef && path !== undefined) return new StoredRef(id as string, path as string[] | null);
    if (typeof tag === 'number') return this.#part(tag, true, false);
    return typeof tag === 'string' ? this.#special(tag, value as Fields, frozen) : this.#plain(value, frozen);
  }

  #plain(value: object, frozen: boolean): unknown {
    const fields = value as Fields;
    for (const key of Object.keys(fields)) fields[key] = this.read(fields[key], frozen);
    if (typeof fields.ref === 'string' && typeof fields.type === 'string' && 'notary' in fields) this.#upgrade(fields);
    return frozen ? Object.freeze(value) : value;
  }

  /** A flow that read a state before its app was upgraded goes on with the new code, which expects the new shape. */
  #upgrade(fields: Fields): void {
    try {
      const state = { ...fields } as unknown as StateAndRef;
      const { contracts } = this.environment;
      const newest = versionOf(contracts.state(state.type).type);
      if (versionOf(state) > newest)
        this.tooNew ??= `It holds a ${state.type} of version ${state.version}, and this node's app has version ${newest}.`;
      if (!(versionOf(state) < newest)) return;
      // A copy that has lost its version may be in the newest shape already, and a second upgrade would spoil it.
      checkExact(contracts.typeOf(state).schema, state.data, { name: state.type, code: 'STATE_INVALID' });
      const { data, version } = contracts.newest(state);
      Object.assign(fields, { data, version });
    } catch (thrown) {
      // It only looks like a state, or the app cannot read it, which verifying will say.
      if (!(thrown instanceof FlowError)) throw thrown;
    }
  }

  #joined(chunks: unknown, frozen: boolean): unknown[] {
    return (chunks as Fields[]).flatMap((chunk) => {
      if (Array.isArray(chunk)) return this.read(chunk, frozen);
      return chunk.$ === 'mutable'
        ? this.#part(chunk.of as number, false, true)
        : this.#part(chunk.$ as number, true, true);
    });
  }

  #part(key: number, frozen: boolean, isChunk: boolean): unknown {
    let revived = this.#revived.get(key);
    if (!revived) {
      if (Object.hasOwn(this.inBlobs, key)) revived = this.#fromBlob(key, frozen, isChunk);
      else if (Object.hasOwn(this.parts, key)) revived = { value: this.read(this.parts[key], frozen) };
      else throw new Error(`Its part ${key} is missing.`);
      this.#revived.set(key, revived);
    }
    if (revived.part) this.#references.push(revived.part);
    return revived.value;
  }

  #fromBlob(key: number, frozen: boolean, isChunk: boolean): { value: unknown; part: Part } {
    const written = this.inBlobs[key];
    // Reading changes what was parsed, so the text is taken first.
    const [text, mark] = [JSON.stringify(written), this.#references.length];
    const value = this.read(written, frozen);
    const children = this.#references.splice(mark);
    const items = isChunk ? (Array.isArray(written) ? (value as unknown[]) : children) : undefined;
    const imprint = frozen ? undefined : new Imprint(items === children ? [] : (items ?? [value]));
    const part = { key, text, children, imprint, items };
    this.loaded.set(part, value);
    return { value, part };
  }

  #special(tag: string, { id, json, tx, of }: Fields, frozen: boolean): unknown {
    switch (tag) {
      case 'undefined':
        return undefined;
      case 'object':
        return this.#plain(of as object, frozen);
      case 'mutable':
        return this.#part(of as number, false, false);
      case 'chunks':
        return frozen ? Object.freeze(this.#joined(of, frozen)) : this.#joined(of, frozen);
      case 'pairs': {
        const pairs = this.#joined(of, frozen);
        const object: Fields = {};
        for (let at = 0; at < pairs.length; at += 2) object[pairs[at] as string] = pairs[at + 1];
        return frozen ? Object.freeze(object) : object;
      }
      case 'text':
        return this.#joined(of, frozen).join('');
      case 'tx':
        return Transaction.restore(id as string, json as TransactionJson);
      case 'signed': {
        const signed = json as SignedTransactionJson & { networkId: string };
        return SignedTransaction.restore(this.read(tx, true) as Transaction, signed.networkId, signed);
      }
      case 'resolved': {
        const { inputs, references } = json as Record<'inputs' | 'references', StateAndRef[]>;
        return new ResolvedTransaction(this.read(tx, true) as Transaction, inputs, references);
      }
      case 'filtered':
        return FilteredTransaction.parse(json, { ...this.environment.limits, nesting: Infinity });
      case 'error':
        return of ? errorOf(of) : errorFromRecord(json as ErrorRecord);
      case 'builder':
      case 'sealed': {
        const builder = new TransactionBuilder(this.environment, deepFreeze(json as Draft));
        return tag === 'sealed' ? builder : builder.copy();
      }
      default:
        throw new Error(`It holds a value of the unknown kind ${JSON.stringify(tag)}.`);
    }
  }
}

export function revive({ value, parts }: Written, environment: BuilderEnvironment): unknown {
  return new Reader(parts, environment).read(value, false);
}

/** Brings back a checkpoint whose further parts are in the texts of these blobs. */
export function reviveWithBlobs(
  { value, parts }: Written,
  environment: BuilderEnvironment,
  texts: readonly string[],
): { value: unknown; blobs: LoadedBlobs; tooNew?: string } {
  const inBlobs = texts.reduce<Fields>((all, text) => Object.assign(all, JSON.parse(text) as Fields), {});
  const reader = new Reader(parts, environment, inBlobs);
  const blobs = {
    count: texts.length,
    size: texts.reduce((sum, text) => sum + text.length, 0),
    nextKey: Object.keys(inBlobs).reduce((next, key) => Math.max(next, Number(key) + 1), 0),
    parts: reader.loaded,
  };
  const revived = reader.read(value, false);
  return { value: revived, blobs, tooNew: reader.tooNew };
}

/** A frozen copy of what `CheckpointWriter.encode` wrote. Being frozen, it is written once however long a flow holds it. */
export function reviveFrozen(text: string, environment: BuilderEnvironment): unknown {
  const { value, parts } = parseWritten(text);
  return new Reader(parts, environment).read(value, true);
}
