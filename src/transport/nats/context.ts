import type { PartitureError } from '../../base/errors.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Endpoint } from '../../node/ports/transport.js';
import type { Link } from './link/link.js';
import type { Sealer } from './sealing/sealer.js';
import type { Subjects } from './subjects.js';

/** What the parts of an open transport share. */
export interface Context {
  readonly endpoint: Endpoint;
  readonly me: PublicKey;
  readonly sealer: Sealer;
  readonly subjects: Subjects;
  /** The link that is up, if one is. */
  link(): Link | undefined;
  isClosed(): boolean;
  /** Resolves after the delay, or as soon as the transport closes. */
  pause(delayMs: number): Promise<void>;
  /** Logs a fault that concerns a member, within a ration. */
  report(peer: PublicKey, fault: PartitureError): void;
}
