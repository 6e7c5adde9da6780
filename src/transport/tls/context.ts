import type { SecureContext } from 'node:tls';
import type { Clock } from '../../node/ports/clock.js';
import type { Endpoint } from '../../node/ports/transport.js';
import type { TlsLimits } from './limits.js';
import type { ConnectionLog } from '../connection-log.js';

export type Timers = Pick<Clock, 'now' | 'setTimer'>;

/** What the parts of one open transport share. */
export interface Context {
  readonly endpoint: Endpoint;
  readonly secureContext: SecureContext;
  readonly limits: TlsLimits;
  readonly clock: Timers;
  readonly log: ConnectionLog;
}
