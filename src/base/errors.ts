import type { CheckedCode } from './error-codes.js';
import type { Json } from './json-value.js';
import { describeThrown } from './thrown.js';

/** Where an error happened, and what it carries besides its message. */
export interface ErrorFields {
  /** The same on every node that the error reaches, so that operators can match their logs. */
  errorId?: string;
  /** The name of the flow that failed. */
  flow?: string;
  /** The names of the steps that were running, outermost first, joined by `/`. */
  step?: string;
  /** The name of the party that caused the error, when it was not this node. */
  peer?: string;
  /** Facts for programs; each code documents its own. */
  details?: Json;
  /** Present when what failed (the flow, or the body of a `try`) had recorded a transaction, or set one in flight. */
  ledgerChanged?: true;
}

/** An error as it is stored. */
export interface ErrorRecord extends ErrorFields {
  code: string;
  message: string;
  /** Present when the peers of the failing flow may read the code and the message. */
  shared?: true;
}

const MAX_TEXT = 64 * 1024;

/** Messages quote outside text and are then stored and sent, so they must hold nothing that the encoding refuses. */
function storable(message: unknown): string {
  const text = typeof message === 'string' ? message : describeThrown(message);
  return (text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : text).replace(/[\0\ud800-\udfff]/gu, '\ufffd');
}

/** Every error of this library. Match it by `code`: the class does not survive a restart or a trip to a peer. */
export class PartitureError extends Error implements ErrorFields {
  override name = 'PartitureError';
  readonly code: string;
  declare errorId?: string;
  declare flow?: string;
  declare step?: string;
  declare peer?: string;
  declare details?: Json;
  declare ledgerChanged?: true;

  constructor(code: string, message: string, { cause, ...fields }: ErrorFields & { cause?: unknown } = {}) {
    super(storable(message), cause === undefined ? undefined : { cause });
    this.code = code;
    Object.assign(this, fields);
  }

  toJSON(): ErrorRecord {
    const { code, message, errorId, flow, step, peer, details, ledgerChanged } = this;
    const shared = this instanceof FlowError || undefined;
    return { code, message, errorId, flow, step, peer, details, ledgerChanged, shared };
  }
}

/**
 * An error that the flow's peers may read. They get its code, message, details and id; of any other error, only the id.
 *
 * @example
 * throw new FlowError('The price is above our limit.', { code: 'PRICE_TOO_HIGH' });
 */
export class FlowError extends PartitureError {
  override name = 'FlowError';

  constructor(message: string, options: ErrorFields & { code?: string; cause?: unknown } = {}) {
    const { code = 'FLOW_ERROR', ...fields } = options;
    super(code, message, fields);
  }
}

export function errorFromRecord({ code, message, shared, ...fields }: ErrorRecord): PartitureError {
  return shared ? new FlowError(message, { code, ...fields }) : new PartitureError(code, message, fields);
}

const OWN_COPY = Symbol('made by the library');

function asOwnCopy(error: PartitureError): PartitureError {
  return Object.defineProperty(error, OWN_COPY, { value: true });
}

/** Whether the library made this error, around or from a thrown one. Any other may be one that a program throws many times. */
export function isOwnCopy(error: Error): boolean {
  return Object.hasOwn(error, OWN_COPY);
}

const TEXT_FIELDS = ['code', 'message', 'errorId', 'flow', 'step', 'peer'] as const;

/** The fields of an error that are not what their types promise, as they should be. Plain JavaScript can set anything. */
function mendsOf(error: PartitureError): object | undefined {
  const mends: Record<string, unknown> = {};
  for (const name of TEXT_FIELDS) {
    const value: unknown = error[name];
    const isOptional = name !== 'code' && name !== 'message';
    if (!(value === undefined && isOptional) && value !== storable(value)) mends[name] = storable(value);
  }
  if (![true, undefined].includes(error.ledgerChanged)) mends.ledgerChanged = undefined;
  return Object.keys(mends).length > 0 ? mends : undefined;
}

/** Gives anything that was thrown a code, and fields that can be stored, sent and logged. It never throws. */
export function toPartitureError(thrown: unknown): PartitureError {
  try {
    if (thrown instanceof PartitureError) {
      const mends = mendsOf(thrown);
      return mends ? amendError(thrown, mends) : thrown;
    }
  } catch {
    // A getter or a proxy threw, so it is taken as any other value.
  }
  return asOwnCopy(new PartitureError('UNEXPECTED_ERROR', messageOf(thrown), { cause: thrown }));
}

/** A copy with other fields. Errors are copied, not changed, because user code may throw one object many times. */
export function amendError(error: PartitureError, fields: ErrorFields & { message?: string }): PartitureError {
  const copy = asOwnCopy(new PartitureError(error.code, fields.message ?? error.message));
  const { message } = copy;
  // Descriptors are copied so that no getter runs. A subclass's own getters would fail on the copy, so values hide them.
  for (const [name, { value, enumerable }] of Object.entries(Object.getOwnPropertyDescriptors(error)))
    Object.defineProperty(copy, name, { value: value as unknown, enumerable, writable: true, configurable: true });
  for (const name of [...TEXT_FIELDS, 'stack'] as const)
    if (error[name] !== undefined) copy[name as 'stack'] = error[name];
  Object.assign(copy, fields, { message });
  return Object.setPrototypeOf(copy, Object.getPrototypeOf(error) as object) as PartitureError;
}

/** What a thrown value says, with its causes. It never throws. */
export function messageOf(thrown: unknown): string {
  try {
    // Our own messages are whole, and their causes may not be for peers to read.
    if (thrown instanceof PartitureError) return storable(thrown.message);
  } catch {
    // A revoked proxy throws even at `instanceof`.
  }
  return describeThrown(thrown);
}

/** Quotes outside text for a message: escaped, and cut short if it is long. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}…` : text);
}

/**
 * Whether something is an error of this library, or a `FlowError` of yours, with one of these codes. A misspelt built-in
 * code does not compile.
 *
 * @example
 * if (hasErrorCode(thrown, 'NOTARY_CONFLICT', 'STATE_LOCKED')) return tryLater();
 */
export function hasErrorCode<Code extends string>(
  thrown: unknown,
  ...codes: [CheckedCode<Code>, ...CheckedCode<Code>[]]
): thrown is PartitureError & { readonly code: Code } {
  return thrown instanceof PartitureError && (codes as string[]).includes(thrown.code);
}
