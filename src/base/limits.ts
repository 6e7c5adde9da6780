import { FlowError, PartitureError, quote } from './errors.js';

/** What a node accepts. Members of one network should agree on the limits that concern transactions. */
export interface Limits {
  /** One payload sent on a session. */
  readonly messageBytes: number;
  /** One transaction, without its signatures. */
  readonly transactionBytes: number;
  readonly attachmentBytes: number;
  /** Levels of arrays and objects in a state, a command or a payload. */
  readonly nesting: number;
  /** Inputs plus references of one transaction. */
  readonly inputsAndReferences: number;
  /** Responder flows that one peer may have running on this node. */
  readonly sessionsPerPeer: number;
  /** Messages from one peer that one flow holds and has not received yet. */
  readonly unconsumedMessages: number;
  /** The same in bytes. */
  readonly unconsumedBytes: number;
  /** Transactions fetched for one back-chain. */
  readonly resolvedTransactions: number;
}

const MEBIBYTE = 1024 * 1024;

export const defaultLimits: Limits = Object.freeze({
  messageBytes: 10 * MEBIBYTE,
  transactionBytes: 4 * MEBIBYTE,
  attachmentBytes: 64 * MEBIBYTE,
  nesting: 64,
  inputsAndReferences: 10_000,
  sessionsPerPeer: 100_000,
  unconsumedMessages: 1_000,
  unconsumedBytes: 64 * MEBIBYTE,
  resolvedTransactions: 1_000_000,
});

export function resolveLimits(overrides: Partial<Limits> = {}): Limits {
  const given = Object.entries(overrides).filter(([, value]) => value !== undefined);
  for (const [name, value] of given) {
    if (!Object.hasOwn(defaultLimits, name)) {
      const known = Object.keys(defaultLimits).join(', ');
      throw new PartitureError('CONFIG_INVALID', `There is no limit ${quote(name)}. The limits are ${known}.`);
    }
    if (!Number.isSafeInteger(value) || value < 1) {
      throw new PartitureError('CONFIG_INVALID', `limits.${name} must be a whole number above 0, not ${value}.`);
    }
  }
  return Object.freeze({ ...defaultLimits, ...Object.fromEntries(given) });
}

export function limitExceeded(limit: keyof Limits, allowed: number, what: string): FlowError {
  return new FlowError(`${what}, but limits.${limit} is ${allowed}. Stay within it, or raise the limit.`, {
    code: 'LIMIT_EXCEEDED',
    details: { limit, allowed },
  });
}
