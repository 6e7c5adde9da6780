import type { InspectionEvent } from 'xstate';
import type { BuilderEnvironment } from '../ledger/transactions/builder.js';
import type { NetworkMap } from '../ledger/network/network-map.js';
import type { Identity } from '../ledger/keys/party.js';
import type { ServiceType } from '../machines/services.js';
import type { ClockReadings } from './time/clock-readings.js';
import type { RecentTurns } from '../runtime/history/recent.js';
import type { Logger } from './ports/logger.js';
import type { Storage } from './ports/storage.js';
import type { Registry } from '../runtime/registry.js';
import type { WatchedClock } from './time/watched-clock.js';

/** What all parts of one node share. */
export interface Environment extends BuilderEnvironment {
  readonly identity: Identity;
  /** Replaced when members change. */
  network: NetworkMap;
  readonly registry: Registry;
  readonly storage: Storage;
  readonly clock: WatchedClock;
  readonly readings: ClockReadings;
  readonly logger: Logger;
  readonly settleAfterMs: number;
  readonly inspect?: (event: InspectionEvent) => void;
  readonly inspectsPeers: boolean;
  /** Absent if the node keeps no history. */
  readonly recentTurns?: RecentTurns;
  newId(): string;
  service<Service>(type: ServiceType<Service>): Service;
}
