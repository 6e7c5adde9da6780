import {
  errorFromRecord,
  FlowError,
  isOwnCopy,
  PartitureError,
  toPartitureError,
  type ErrorRecord,
} from '../../base/errors.js';
import { frozenCopy, isPlainObject } from '../../base/json.js';
import { stackOf, TELLING_FIELDS } from '../../base/thrown.js';

// An error can hold anything, and must never fail to be stored. So it is kept as far as it is data, within these bounds.
const MAX_LEVELS = 8;
const MAX_VALUES = 2_000;
const MAX_CHARACTERS = 256 * 1024;
const MAX_STACK = 4_000;

const CLASSES = { TypeError, RangeError, SyntaxError, ReferenceError, URIError, EvalError, Error };
const RECORD_FIELDS = ['code', 'errorId', 'flow', 'step', 'peer', 'details', 'ledgerChanged'];
const HIDDEN_FIELDS = ['name', 'message', 'stack', 'cause'];

type Kept = null | boolean | number | string | Kept[] | KeptObject;

/** An object, or an error, as JSON. */
export interface KeptObject {
  /** Its own fields. */
  readonly fields?: Record<string, Kept>;
  /** For an error: the fields that do not show among its keys. */
  readonly hidden?: Record<string, Kept>;
  /** For an error of this library. */
  readonly record?: ErrorRecord;
  /** For any other error: the class of JavaScript that it is nearest to. */
  readonly class?: keyof typeof CLASSES;
}

type Fields = Record<string, unknown>;

/** What may be shown of an error. Details that are not JSON are left out, since an error must never fail to be reported. */
export function errorRecord(thrown: PartitureError): ErrorRecord {
  const error = toPartitureError(thrown);
  const { code, message, errorId, flow, step, peer, ledgerChanged } = error;
  let details: ErrorRecord['details'];
  try {
    details = error.details === undefined ? undefined : frozenCopy(error.details);
  } catch {
    details = undefined;
  }
  const shared = error instanceof FlowError || undefined;
  return { code, message, errorId, flow, step, peer, details, ledgerChanged, shared };
}

/** Describes one error, leaving out whatever is not data or passes the bounds. */
class Keeper {
  #values = 0;
  #characters = 0;
  readonly #path = new Set<object>();

  error(error: Error): KeptObject {
    const own = error as unknown as Fields;
    const keys = Object.keys(error).filter((key) => !HIDDEN_FIELDS.includes(key));
    if (error instanceof PartitureError) {
      const added = keys.filter((key) => !RECORD_FIELDS.includes(key));
      const hidden = this.#fields(own, ['name', 'cause']);
      return { record: errorRecord(error), hidden, fields: this.#fields(own, added) };
    }
    const stack = stackOf(error)?.slice(0, MAX_STACK) ?? '';
    const hidden = { ...this.#fields(own, ['name', 'message', 'cause', 'errors']), stack };
    const [name] = Object.entries(CLASSES).find(([, type]) => error instanceof type) ?? [];
    return { class: name as KeptObject['class'], hidden, fields: this.#fields(own, [...keys, ...TELLING_FIELDS]) };
  }

  #fields(object: Fields, keys: readonly string[], isShallow = false): Record<string, Kept> {
    const fields: Record<string, Kept> = {};
    for (const key of new Set(keys)) {
      if (key === '__proto__' || key === 'xstate$$type') continue;
      try {
        const value = object[key];
        const kept = isShallow && typeof value === 'object' && value !== null ? undefined : this.#value(value);
        if (kept !== undefined) fields[key] = kept;
      } catch {
        // A getter or a proxy threw, so the field is left out.
      }
    }
    return fields;
  }

  #value(value: unknown): Kept | undefined {
    if (value === undefined || ++this.#values > MAX_VALUES) return undefined;
    if (value === null || typeof value === 'boolean') return value;
    if (typeof value === 'number') return Number.isFinite(value) ? value : undefined;
    if (typeof value === 'bigint') return `${value}`;
    if (value instanceof Date) return value.toJSON();
    if (typeof value === 'string') return this.#text(value);
    if (typeof value !== 'object' || ArrayBuffer.isView(value)) return undefined;
    if (this.#path.has(value) || this.#path.size >= MAX_LEVELS) return undefined;
    this.#path.add(value);
    try {
      return this.#object(value);
    } finally {
      this.#path.delete(value);
    }
  }

  #text(text: string): string | undefined {
    if (this.#characters + text.length > MAX_CHARACTERS) return undefined;
    this.#characters += text.length;
    return text;
  }

  #object(object: object): Kept {
    if (object instanceof Error) return this.error(object);
    if (Array.isArray(object))
      return object.slice(0, MAX_VALUES - this.#values).map((item) => this.#value(item) ?? null);
    if (isPlainObject(object)) return { fields: this.#fields(object, Object.keys(object)) };
    // An instance, such as a response or a socket, may lead to all that the process holds.
    return { fields: this.#fields(object as Fields, [...TELLING_FIELDS, ...Object.keys(object)], true) };
  }
}

function valueOf(kept: Kept): unknown {
  if (typeof kept !== 'object' || kept === null) return kept;
  if (Array.isArray(kept)) return kept.map(valueOf);
  return kept.hidden ? errorOf(kept) : fill({}, kept);
}

function fill<Target extends object>(target: Target, { fields = {}, hidden = {} }: KeptObject): Target {
  const define = (key: string, kept: Kept, enumerable: boolean): unknown =>
    Object.defineProperty(target, key, { value: valueOf(kept), enumerable, writable: true, configurable: true });
  for (const [key, kept] of Object.entries(hidden))
    define(key, kept, key === 'name' && target instanceof PartitureError);
  for (const [key, kept] of Object.entries(fields)) define(key, kept, true);
  return target;
}

export function errorOf(kept: KeptObject): Error {
  return fill(kept.record ? errorFromRecord(kept.record) : new CLASSES[kept.class ?? 'Error'](), kept);
}

/**
 * Describes an error with its cause and its own fields, for a checkpoint. If only the flow has the error, it also becomes
 * what the description will be read back as, so that it makes no difference whether the flow then leaves memory.
 */
export function keepError(error: Error): KeptObject {
  const kept = new Keeper().error(error);
  if (!isOwnCopy(error) || !Object.isExtensible(error)) return kept;
  const loaded = errorOf(kept);
  for (const key of Object.getOwnPropertyNames(error)) if (key !== 'stack') Reflect.deleteProperty(error, key);
  for (const [key, field] of Object.entries(Object.getOwnPropertyDescriptors(loaded)))
    if (key !== 'stack') Object.defineProperty(error, key, field);
  Object.setPrototypeOf(error, Object.getPrototypeOf(loaded) as object);
  return kept;
}
