import type { PublicKey } from '../../ledger/keys/keys.js';
import type { NetworkMap } from '../../ledger/network/network-map.js';
import type { Identity } from '../../ledger/keys/party.js';
import type { Logger } from './logger.js';

/** The node, as its transport sees it. */
export interface Endpoint {
  readonly identity: Identity;
  readonly network: NetworkMap;
  /** No frame is larger. A peer that sends one is cut off. */
  readonly maxFrameBytes: number;
  readonly logger: Logger;
  /**
   * Takes a frame from a member whose key the transport has proven. Resolves once what the frame caused is committed or
   * dropped, and never rejects. A transport stops reading from a peer that has too much unresolved.
   */
  receive(from: PublicKey, frame: Uint8Array): Promise<void>;
  /** Says that a peer can be reached again, so that what it has not acknowledged is sent at once. */
  connected(peer: PublicKey): void;
}

/** How a node reaches its peers, as `tlsTransport`, `natsTransport` or a `MemoryNetwork` gives it. Only the node uses it. */
export interface Transport {
  /** Only for the type checker. */
  readonly types?: { readonly port: 'transport' };
}

/**
 * @internal Declared apart, so that the published types leave it free to change.
 *
 * Carries frames of bytes between members. It may lose, repeat, delay and reorder them: nodes acknowledge messages end
 * to end, after the commit that took them, and send again what is not acknowledged. It must never name a false sender.
 */
export interface Transport {
  open(endpoint: Endpoint): Promise<void>;
  /** Never throws and never waits. A frame that cannot be sent or queued within a bound is dropped. */
  send(to: PublicKey, frame: Uint8Array): void;
  /** The network has other members or addresses from now on. */
  setNetwork(network: NetworkMap): void;
  close(): Promise<void>;
}
