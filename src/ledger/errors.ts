import type { Json } from './json.js';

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
  /** Present when the flow failed after it had recorded a transaction, or set one in flight. */
  ledgerChanged?: true;
}

/** An error as it is stored. */
export interface ErrorRecord extends ErrorFields {
  code: string;
  message: string;
  /** Present when the peers of the failing flow may read the code and the message. */
  shared?: true;
}

/** Messages quote outside text and are then stored and sent, so they must hold nothing that the encoding refuses. */
function storable(message: string): string {
  return String(message).replace(/[\0\ud800-\udfff]/gu, '\ufffd');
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

/** Gives anything that was thrown a code. */
export function toPartitureError(thrown: unknown): PartitureError {
  if (thrown instanceof PartitureError) return thrown;
  return new PartitureError('UNEXPECTED_ERROR', messageOf(thrown), { cause: thrown });
}

/** A copy with other fields. Errors are copied, not changed, because user code may throw one object many times. */
export function amendError(error: PartitureError, fields: ErrorFields & { message?: string }): PartitureError {
  const message = storable(fields.message ?? error.message);
  const copy = new PartitureError(error.code, message, { cause: error.cause });
  Object.setPrototypeOf(copy, Object.getPrototypeOf(error) as object);
  return Object.assign(copy, error, { stack: error.stack, ...fields, message });
}

export function messageOf(thrown: unknown): string {
  try {
    return String(thrown instanceof Error ? thrown.message : thrown);
  } catch {
    return 'A value that cannot be shown as text was thrown.';
  }
}

/** Quotes outside text for a message: escaped, and cut short if it is long. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}…` : text);
}
