import { v7 } from 'uuid';
import type { InspectionEvent, Observer } from 'xstate';
import { DEADLINE_LENGTH_RULE, isDeadlineLength } from '../base/deadline.js';
import { messageOf, PartitureError } from '../base/errors.js';
import { resolveLimits, type Limits } from '../base/limits.js';
import { callDetached } from '../base/maybe-promise.js';
import type { Random } from '../base/platform.js';
import type { Identity } from '../ledger/keys/party.js';
import type { NetworkMap } from '../ledger/network/network-map.js';
import { ContractSet } from '../ledger/states/contract-set.js';
import type { ProvidedService, ServiceType } from '../machines/services.js';
import { checkXState } from '../machines/xstate-internals.js';
import { RecentTurns } from '../runtime/history/recent.js';
import { Registry } from '../runtime/registry.js';
import type { App } from '../strategies/app.js';
import type { Environment } from './environment.js';
import type { Clock } from './ports/clock.js';
import { neverFailing, type Logger } from './ports/logger.js';
import type { Storage } from './ports/storage.js';
import type { Transport } from './ports/transport.js';
import { createSystemRandom, defaultLogger, systemClock } from './system.js';
import { ClockReadings } from './time/clock-readings.js';
import { WatchedClock } from './time/watched-clock.js';
import { beside } from './workers/shards.js';
import { Loss } from './healing/loss.js';

/** What an operator may set on any node. */
export interface NodeSettings {
  readonly apps?: readonly App[];
  /** What flows get for a service in place of its own `create`: `Rates.provide(feed)`. */
  readonly services?: readonly ProvidedService[];
  readonly limits?: Partial<Limits>;
  /** How long a flow is kept after it ended, and with it its client id. Default: 30 days. */
  readonly retentionMs?: number;
  /** Whether the last 128 turns of each flow are kept for the inspector. Default: true. */
  readonly history?: boolean;
  /** How long a participant waits for the outcome of a transaction in flight before it asks the notary. Default: 30 s. */
  readonly settleAfterMs?: number;
  /** The deadline of each flow that a peer opens here, unless its responder has one. Default: none. */
  readonly responderDeadlineMs?: number;
  /** How many confidential keys, made since the last transaction with a peer, are found again after a loss. Default: 1,000. */
  readonly keyGap?: number;
  /** Default: warnings and errors as lines of JSON on standard error. */
  readonly logger?: Logger;
  /** XState's option of that name, for the actors of every flow. It sees turns before they are committed. */
  readonly inspect?: Observer<InspectionEvent> | ((event: InspectionEvent) => void);
  readonly clock?: Clock;
  /** It seeds ids and salts, so only a test should set it. */
  readonly random?: Random;
}

export interface NodeOptions extends NodeSettings {
  readonly identity: Identity;
  readonly network: NetworkMap;
  readonly storage: Storage;
  readonly transport: Transport;
  /** Says that the same `inspect` also watches this node's peers, so that a message is shown only as it arrives. */
  readonly inspectsPeers?: boolean;
}

export function invalidConfig(message: string): PartitureError {
  return new PartitureError('CONFIG_INVALID', message);
}

export function checkMember({ party }: Identity, network: NetworkMap): void {
  if (network.memberByKey(party.key)?.party.name === party.name) return;
  throw invalidConfig(`The network map does not list ${party.name} with this node's key. Check the seed and the map.`);
}

export function positiveMs(name: string, ms: number): number {
  if (typeof ms === 'number' && ms > 0) return ms;
  throw invalidConfig(`${name} must be a number of milliseconds above 0, not ${ms}.`);
}

/** Ids made in one millisecond rise, so that flows are listed in the order in which they were started. */
function idSource(clock: Clock, random: Random): () => string {
  let [msecs, seq] = [0, 0];
  return () => {
    const nowMs = Math.floor(clock.now());
    [msecs, seq] =
      nowMs === msecs ? [msecs, seq + 1] : [nowMs, new DataView(random(4).slice().buffer).getUint32(0) >>> 2];
    return v7({ msecs, seq, random: random(16) });
  };
}

function guardedInspect(inspect: NodeSettings['inspect'], logger: Logger): Environment['inspect'] {
  if (!inspect) return undefined;
  const warn = (thrown: unknown): void => logger.error({ cause: messageOf(thrown) }, 'The inspect function threw.');
  return (event) => callDetached(() => (typeof inspect === 'function' ? inspect(event) : inspect.next?.(event)), warn);
}

export function environmentOf(options: NodeOptions): Environment {
  checkXState();
  for (const name of ['identity', 'network', 'storage', 'transport'] as const) {
    if (!options[name]) throw invalidConfig(`createNode needs the option ${name}.`);
  }
  const { identity, network, storage, apps = [], random = createSystemRandom() } = options;
  const clock = new WatchedClock(options.clock ?? systemClock);
  const logger = neverFailing(options.logger ?? defaultLogger);
  checkMember(identity, network);
  if (apps.every?.((app) => Array.isArray(app?.flows)) !== true)
    throw invalidConfig('apps must be a list of what defineApp gives.');
  const { responderDeadlineMs } = options;
  if (responderDeadlineMs !== undefined && !isDeadlineLength(responderDeadlineMs))
    throw invalidConfig(`responderDeadlineMs must be ${DEADLINE_LENGTH_RULE}, not ${String(responderDeadlineMs)}.`);
  const { keyGap = 1_000 } = options;
  if (!Number.isInteger(keyGap) || keyGap < 1 || keyGap > 1_000_000)
    throw invalidConfig(`keyGap must be a whole number from 1 to 1,000,000, not ${keyGap}.`);
  const services = new Map(options.services?.map(({ name, service }) => [name, service]));
  const newId = idSource(clock, random);
  return {
    identity,
    network,
    storage,
    clock,
    readings: new ClockReadings(),
    loss: new Loss(),
    random,
    logger,
    contracts: new ContractSet(apps.flatMap((app) => app.contracts)),
    registry: new Registry(apps),
    limits: resolveLimits(options.limits),
    settleAfterMs: positiveMs('settleAfterMs', options.settleAfterMs ?? 30_000),
    responderDeadlineMs,
    keyGap,
    inspect: guardedInspect(options.inspect, logger),
    inspectsPeers: options.inspectsPeers ?? false,
    recentTurns: options.history === false ? undefined : new RecentTurns(),
    newId,
    newIdBeside: (other) => beside(newId(), other),
    service<Service>({ name, create }: ServiceType<Service>): Service {
      if (!services.has(name)) {
        const service = create();
        services.set(name, service);
        // One whose making is async is made again after a failure. The flows that await it hear of that failure.
        if (service instanceof Promise) service.catch(() => services.delete(name));
        return service;
      }
      return services.get(name) as Service;
    },
  };
}
