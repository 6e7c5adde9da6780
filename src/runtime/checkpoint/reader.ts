import { TransactionBuilder, type BuilderEnvironment, type Draft } from '../../ledger/transactions/builder.js';
import type { TransactionJson } from '../../ledger/transactions/components.js';
import { errorFromRecord, PartitureError, type ErrorRecord } from '../../base/errors.js';
import { FilteredTransaction } from '../../ledger/transactions/filtered-transaction.js';
import { deepFreeze } from '../../base/json.js';
import { ResolvedTransaction } from '../../ledger/transactions/resolved-transaction.js';
import { SignedTransaction, type SignedTransactionJson } from '../../ledger/transactions/signed-transaction.js';
import type { StateAndRef } from '../../ledger/states/state.js';
import { Transaction } from '../../ledger/transactions/transaction.js';
import { StoredRef } from '../xstate/actor-refs.js';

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
  readonly #revived = new Map<number, unknown>();

  constructor(
    readonly parts: Fields,
    readonly environment: BuilderEnvironment,
  ) {}

  /** What lies within a part is frozen again, so that it can be shared again. */
  read(value: unknown, frozen: boolean): unknown {
    if (typeof value !== 'object' || value === null) return value;
    const { $: tag, xstate$$type: isRef, id, path } = value as Fields;
    if (isRef && path !== undefined) return new StoredRef(id as string, path as string[] | null);
    if (typeof tag === 'number') return this.#part(tag);
    return typeof tag === 'string' ? this.#special(tag, value as Fields, frozen) : this.#plain(value, frozen);
  }

  #plain(value: object, frozen: boolean): unknown {
    const fields = value as Fields;
    for (const key of Object.keys(fields)) fields[key] = this.read(fields[key], frozen);
    return frozen ? Object.freeze(value) : value;
  }

  #part(key: number): unknown {
    if (!this.#revived.has(key)) {
      if (!Object.hasOwn(this.parts, key)) throw new Error(`Its part ${key} is missing.`);
      this.#revived.set(key, this.read(this.parts[key], true));
    }
    return this.#revived.get(key);
  }

  #special(tag: string, { id, json, tx, of }: Fields, frozen: boolean): unknown {
    switch (tag) {
      case 'undefined':
        return undefined;
      case 'object':
        return this.#plain(of as object, frozen);
      case 'chunks': {
        const items = (of as unknown[]).flatMap((chunk) => this.read(chunk, frozen));
        return frozen ? Object.freeze(items) : items;
      }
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
        return errorFromRecord(json as ErrorRecord);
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

export function revive(
  { value, parts }: Written,
  environment: BuilderEnvironment,
  blobs: readonly string[] = [],
): unknown {
  const all = blobs.reduce((sum, blob) => Object.assign(sum, JSON.parse(blob) as Fields), parts);
  return new Reader(all, environment).read(value, false);
}

/** A frozen copy of what `CheckpointWriter.encode` wrote. Being frozen, it is written once however long a flow holds it. */
export function reviveFrozen(text: string, environment: BuilderEnvironment): unknown {
  const { value, parts } = parseWritten(text);
  return new Reader(parts, environment).read(value, true);
}
