import type { NetworkMap } from '../ledger/network/network-map.js';
import type { FlowEnvironment } from '../runtime/environment.js';
import type { Logger } from './ports/logger.js';
import type { Storage } from './ports/storage.js';
import type { ClockReadings } from './time/clock-readings.js';
import type { WatchedClock } from './time/watched-clock.js';
import type { Loss } from './healing/loss.js';

/** A node's identity, settings and ports. It is what flows get, with the rights to write and to set timers. */
export interface Environment extends FlowEnvironment {
  /** Replaced when members change. */
  network: NetworkMap;
  /** The published declarations leave out the methods of `Storage`, and must compile without them. */
  readonly storage: Storage & FlowEnvironment['storage'];
  readonly clock: WatchedClock;
  readonly readings: ClockReadings;
  readonly logger: Logger;
  readonly keyGap: number;
  readonly loss: Loss;
}
