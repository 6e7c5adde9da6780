import { PartitureError, quote } from '../../base/errors.js';

/** The bounds of a TLS transport. */
export interface TlsLimits {
  /** Incoming connections that have not yet proved a member's key. One more cuts the oldest from the busiest address. */
  readonly handshakes: number;
  /** From the start of a connection to the end of the greeting, however steadily bytes arrive. */
  readonly handshakeTimeoutMs: number;
  /** How often each end shows that it is alive; both use the longer of their two. Three silent ones cut a connection. */
  readonly heartbeatMs: number;
  /** The longest wait between two attempts to dial a member. */
  readonly maxRedialDelayMs: number;
  /** Bytes waiting to be sent to one member, at which further frames are dropped. One frame may overshoot it. */
  readonly queuedBytes: number;
  /** Frames from one member that the node has not finished with, at which reading from that member stops. */
  readonly unresolvedFrames: number;
  /** Bytes from one member that the node has not finished with, at which reading stops. One frame may overshoot it. */
  readonly unresolvedBytes: number;
}

const MEBIBYTE = 1024 * 1024;

const defaultTlsLimits: TlsLimits = Object.freeze({
  handshakes: 256,
  handshakeTimeoutMs: 10_000,
  heartbeatMs: 10_000,
  maxRedialDelayMs: 10_000,
  queuedBytes: 32 * MEBIBYTE,
  unresolvedFrames: 4096,
  unresolvedBytes: 32 * MEBIBYTE,
});

/** Node fires a longer timer at once. */
export const LARGEST_LIMIT = 2 ** 31 - 1;

export function resolveTlsLimits(overrides: Partial<TlsLimits> = {}): TlsLimits {
  const given = Object.entries(overrides).filter(([, value]) => value !== undefined);
  for (const [name, value] of given) {
    if (!Object.hasOwn(defaultTlsLimits, name)) {
      const known = Object.keys(defaultTlsLimits).join(', ');
      throw new PartitureError('CONFIG_INVALID', `There is no TLS limit ${quote(name)}. The limits are ${known}.`);
    }
    if (!Number.isInteger(value) || value < 1 || value > LARGEST_LIMIT) {
      const message = `The TLS limit ${name} must be a whole number from 1 to ${LARGEST_LIMIT}, not ${value}.`;
      throw new PartitureError('CONFIG_INVALID', message);
    }
  }
  return Object.freeze({ ...defaultTlsLimits, ...Object.fromEntries(given) });
}
