import { FlowError, messageOf, quote } from './errors.js';
import type { Json } from './json-value.js';
import { defaultLimits, limitExceeded } from './limits.js';

export type { Json };

/** Canonical text that is already made and checked, to be placed in a larger value without encoding it again. */
export class EncodedJson {
  constructor(readonly text: string) {}
}

/** Thrown inside a walk, which adds the path as it unwinds, so that good data pays nothing for paths. */
export class Unencodable extends Error {
  readonly path: (string | number)[] = [];

  static at(key: string | number, thrown: unknown): unknown {
    if (thrown instanceof Unencodable) thrown.path.unshift(key);
    return thrown;
  }

  /** The error to show for what a walk over the value called `name` threw. */
  static explain(thrown: unknown, name: string): unknown {
    if (!(thrown instanceof Unencodable)) return thrown;
    return new FlowError(`${formatPath(name, thrown.path)} ${thrown.message}`, { code: 'DATA_NOT_JSON' });
  }
}

export function formatPath(root: string, path: readonly PropertyKey[]): string {
  const part = (key: PropertyKey): string => {
    if (typeof key === 'number') return `[${key}]`;
    return /^[A-Za-z_$][\w$]{0,63}$/.test(String(key)) ? `.${String(key)}` : `[${quote(String(key))}]`;
  };
  return root + path.map(part).join('');
}

/** Says why a value is not JSON, and what to use in its place. */
export function unencodable(value: unknown): Unencodable {
  const because = (what: string, remedy: string): Unencodable => new Unencodable(`is ${what}. Use ${remedy}.`);
  if (value === undefined) return because('undefined', 'null');
  if (typeof value === 'number') return because(String(value), 'a finite number or null');
  if (typeof value === 'bigint') return because('a bigint', 'amount() for money, or a string of digits');
  if (typeof value !== 'object') return because(`a ${typeof value}`, 'plain data');
  if (value instanceof Date) return because('a Date', 'instant(date)');
  if (value instanceof Map) return because('a Map', 'a plain object or an array of pairs');
  if (value instanceof Set) return because('a Set', 'an array');
  if (value instanceof Promise) return because('a Promise', 'await to get its value');
  if (ArrayBuffer.isView(value)) return because('binary data', 'a base64 string or an attachment');
  return because(`an instance of ${value?.constructor?.name || 'a class'}`, 'a plain object');
}

export function isPlainObject(value: object): value is Record<string, unknown> {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}

// With the u flag, a surrogate matches only when it is not half of a pair.
const UNSTORABLE_CHARACTER = /[\0\ud800-\udfff]/u;

// Without the flag it matches pairs too, but is much quicker.
const MAYBE_UNSTORABLE = /[\0\ud800-\udfff]/;

function checkText(text: string): void {
  if (!MAYBE_UNSTORABLE.test(text) || !UNSTORABLE_CHARACTER.test(text)) return;
  const what = text.includes('\0') ? 'a NUL character, which SQL databases cut or refuse' : 'a lone surrogate';
  throw new Unencodable(`holds ${what}. Use well-formed text, or base64 for binary data.`);
}

function checkKey(key: string): void {
  // The first changes an object's prototype; the second turns an object into an actor when a checkpoint is restored.
  if (key === '__proto__' || key === 'xstate$$type') throw new Unencodable('is a reserved key. Use another name.');
  checkText(key);
}

function checkDepth(depth: number, nesting: number): void {
  if (depth >= nesting) throw limitExceeded('nesting', nesting, 'Data is nested deeper than allowed, or holds itself');
}

// Control characters, quotes, backslashes and surrogates are all that JSON may escape or the ledger refuses.
const NEEDS_CARE = /[^ !#-[\]-\ud7ff\ue000-\uffff]/;

/** `JSON.stringify` of text, several times quicker for the usual text that needs no escape. */
export function jsonText(text: string): string {
  return NEEDS_CARE.test(text) ? JSON.stringify(text) : `"${text}"`;
}

/** Without its quotes. */
function keyText(key: string): string {
  if (key !== '__proto__' && key !== 'xstate$$type' && !NEEDS_CARE.test(key)) return key;
  checkKey(key);
  return JSON.stringify(key).slice(1, -1);
}

/** By UTF-16 code units, as RFC 8785 asks. For a few keys, `sort` spends most of its time on setting up. */
function sortedKeys(value: object): string[] {
  const keys = Object.keys(value);
  if (keys.length > 16) return keys.sort();
  for (let end = 1; end < keys.length; end++) {
    const key = keys[end] as string;
    let at = end;
    for (; at > 0 && (keys[at - 1] as string) > key; at--) keys[at] = keys[at - 1] as string;
    keys[at] = key;
  }
  return keys;
}

function encode(value: unknown, depth: number, nesting: number): string {
  if (typeof value === 'string') {
    if (!NEEDS_CARE.test(value)) return `"${value}"`;
    checkText(value);
    return JSON.stringify(value);
  }
  if (value === null || typeof value === 'boolean' || Number.isFinite(value)) return JSON.stringify(value);
  if (typeof value !== 'object') throw unencodable(value);
  if (value instanceof EncodedJson) return value.text;
  checkDepth(depth, nesting);
  if (!Array.isArray(value) && !isPlainObject(value)) throw unencodable(value);
  let text = '';
  let key: string | number = 0;
  try {
    if (Array.isArray(value)) {
      for (; key < value.length; key++) text += (key === 0 ? '' : ',') + encode(value[key], depth + 1, nesting);
      return `[${text}]`;
    }
    for (key of sortedKeys(value)) {
      const item = value[key];
      if (item === undefined) continue;
      text += (text === '' ? '"' : ',"') + keyText(key) + '":' + encode(item, depth + 1, nesting);
    }
    return `{${text}}`;
  } catch (thrown) {
    throw Unencodable.at(key, thrown);
  }
}

/**
 * The RFC 8785 form of a value. `name` is what an error calls it. `wrapping` is how many outer levels are our own
 * envelope around a user's data, which do not count against `nesting`.
 */
export function canonicalJson(value: unknown, name = 'data', nesting = defaultLimits.nesting, wrapping = 0): string {
  try {
    return encode(value, -wrapping, nesting);
  } catch (thrown) {
    throw Unencodable.explain(thrown, name);
  }
}

function checkAndFreeze(value: unknown, depth: number, nesting: number): void {
  if (typeof value === 'string') return checkText(value);
  if (typeof value === 'number' && !Number.isFinite(value)) throw unencodable(value);
  if (typeof value !== 'object' || value === null) return;
  checkDepth(depth, nesting);
  let key: string | number = 0;
  try {
    if (Array.isArray(value)) for (; key < value.length; key++) checkAndFreeze(value[key], depth + 1, nesting);
    else {
      for (key of Object.keys(value)) {
        checkKey(key);
        checkAndFreeze((value as Record<string, unknown>)[key], depth + 1, nesting);
      }
    }
  } catch (thrown) {
    throw Unencodable.at(key, thrown);
  }
  Object.freeze(value);
}

/** Parses untrusted text into deeply frozen data, refusing all that {@link canonicalJson} refuses. */
export function parseJson(text: string, name = 'data', nesting = defaultLimits.nesting, wrapping = 0): Json {
  let value: Json;
  try {
    value = JSON.parse(text) as Json;
  } catch (thrown) {
    throw new FlowError(`${name} is not JSON: ${messageOf(thrown)}`, { code: 'DATA_NOT_JSON' });
  }
  try {
    checkAndFreeze(value, -wrapping, nesting);
  } catch (thrown) {
    throw Unencodable.explain(thrown, name);
  }
  return value;
}

/** Freezes data that is known to be JSON, in place. */
export function deepFreeze<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) for (const item of value) deepFreeze(item);
  else for (const key in value) deepFreeze(value[key]);
  return Object.freeze(value);
}

/** A checked, deeply frozen copy, which later changes to the original cannot reach. */
export function frozenCopy<T>(value: T, name = 'data', nesting = defaultLimits.nesting, wrapping = 0): T {
  return deepFreeze(JSON.parse(canonicalJson(value, name, nesting, wrapping)) as T);
}

/** The path of the first place where two values differ as JSON, or undefined if they are equal. */
export function firstDifference(left: unknown, right: unknown): PropertyKey[] | undefined {
  if (left === right) return undefined;
  if (typeof left !== 'object' || typeof right !== 'object' || left === null || right === null) return [];
  const arrays = Array.isArray(left) && Array.isArray(right);
  if (!arrays && !(isPlainObject(left) && isPlainObject(right))) return [];
  const [a, b] = [left as Record<string, unknown>, right as Record<string, unknown>];
  for (const key of Object.keys(a)) {
    const path = firstDifference(a[key], Object.hasOwn(b, key) ? b[key] : undefined);
    if (path) return [arrays ? Number(key) : key, ...path];
  }
  const added = Object.keys(b).find((key) => b[key] !== undefined && !Object.hasOwn(a, key));
  return added === undefined ? undefined : [arrays ? Number(added) : added];
}

/** The size of text in UTF-8 if that is above `allowed`; short text is passed without measuring it. */
export function bytesAbove(text: string, allowed: number): number | undefined {
  if (text.length * 3 <= allowed) return undefined;
  const bytes = new TextEncoder().encode(text).length;
  return bytes > allowed ? bytes : undefined;
}
