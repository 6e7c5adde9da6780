import { createSecureContext } from 'node:tls';
import type { Address } from '../../ledger/network/address.js';
import { PartitureError } from '../../base/errors.js';
import type { Endpoint, Transport } from '../../node/ports/transport.js';
import { checkListed } from '../listed.js';
import { credentialsOf } from './handshake/certificate.js';
import type { Timers } from './context.js';
import { resolveTlsLimits, type TlsLimits } from './limits.js';
import { Listener } from './handshake/listener.js';
import { ConnectionLog } from '../connection-log.js';
import { Mesh } from './mesh.js';
import type { PeerStatus } from './peer.js';

export interface TlsOptions {
  /** Where to take calls; port 0 picks a free one. Without it, the node reaches only the members that have an address. */
  readonly listen?: Address;
  readonly limits?: Partial<TlsLimits>;
  /** @internal Times handshakes, heartbeats and redialling. The system's by default. */
  readonly clock?: Timers;
}

export interface TlsTransport extends Transport {
  /** The port that it listens on, while it is open. */
  readonly port: number | undefined;
  /** Every other member, in the order of the network map. */
  peers(): PeerStatus[];
}

interface Running {
  readonly mesh: Mesh;
  readonly listener: Listener | undefined;
  readonly listening: Promise<number> | undefined;
  port?: number;
}

const systemTimers: Timers = {
  now: () => Date.now(),
  setTimer(delayMs, callback) {
    const timer = setTimeout(callback, delayMs);
    return () => clearTimeout(timer);
  },
};

/**
 * Connects a node straight to every other member over TLS 1.3. Each end proves the TLS key that the network map lists
 * for it: no certificate authority, host name or clock takes part, so a proxy in between must pass TCP through.
 *
 * It dials all members when it opens and keeps them connected, which suits networks of up to some hundreds. One process
 * at a time can run under a member's key. It bounds what strangers can make it hold, not how often they can make it
 * compute a handshake: against a flood, use a firewall.
 *
 * @example
 * const transport = tlsTransport({ listen: { host: '0.0.0.0', port: 10200 } });
 */
export function tlsTransport(options: TlsOptions = {}): TlsTransport {
  const { listen, limits: overrides, clock = systemTimers } = options;
  const limits = resolveTlsLimits(overrides);
  let running: Running | undefined;

  async function open(endpoint: Endpoint): Promise<void> {
    if (running) throw new PartitureError('CONFIG_INVALID', 'This transport is already open. Give each node its own.');
    checkListed(endpoint, 'tlsKey');
    const credentials = credentialsOf(endpoint.identity.keys);
    const log = new ConnectionLog(endpoint.logger, clock);
    const context = { endpoint, secureContext: createSecureContext(credentials), limits, clock, log };
    const mesh = new Mesh(context);
    const listener = listen && new Listener(context, credentials, (tlsKey) => mesh.peerWith(tlsKey));
    const opening: Running = { mesh, listener, listening: listen && listener?.listen(listen) };
    running = opening;
    mesh.setNetwork(endpoint.network);
    try {
      opening.port = await opening.listening;
    } catch (thrown) {
      if (running === opening) await close();
      throw thrown;
    }
  }

  async function close(): Promise<void> {
    if (!running) return;
    const { mesh, listener, listening } = running;
    running = undefined;
    mesh.close();
    // A server that is closed before it listens would never settle the promise that `open` waits on.
    await Promise.allSettled([listening]);
    await listener?.close();
  }

  return {
    open,
    close,
    send: (to, frame) => running?.mesh.send(to, frame),
    setNetwork: (network) => running?.mesh.setNetwork(network),
    peers: () => running?.mesh.statuses ?? [],
    get port(): number | undefined {
      return running?.port;
    },
  };
}
