import type { PublicKey } from '../ledger/keys/keys.js';
import type { NetworkMap } from '../ledger/network/network-map.js';
import type { Endpoint, Transport } from '../node/ports/transport.js';

/** A frame on its way between two nodes of one process. */
export interface Packet {
  readonly from: PublicKey;
  readonly to: PublicKey;
  readonly frame: Uint8Array;
}

/** A running node, with the network map that it uses now. */
interface OpenEndpoint {
  readonly key: PublicKey;
  readonly endpoint: Endpoint;
  network: NetworkMap;
}

function admits(network: NetworkMap, a: PublicKey, b: PublicKey): boolean {
  return network.memberByKey(a) !== undefined && network.memberByKey(b) !== undefined;
}

/** Joins nodes that share a process. They exchange bytes, as they would over a socket. */
export class MemoryNetwork {
  readonly #open = new Map<PublicKey, OpenEndpoint>();
  readonly #carry: (packet: Packet) => void;

  /** @internal `carry` decides when, and whether, each packet is given to `deliver` */
  constructor(carry?: (packet: Packet) => void) {
    this.#carry = carry ?? ((packet): void => queueMicrotask(() => this.deliver(packet)));
  }

  /** @internal A packet for a node that is not running is lost, and so is one from a party that is not in its network map. */
  deliver({ from, to, frame }: Packet): void {
    const receiver = this.#open.get(to);
    if (!receiver || !admits(receiver.network, from, to) || frame.length > receiver.endpoint.maxFrameBytes) return;
    void receiver.endpoint.receive(from, frame);
  }

  /** The transport of one node. */
  transport(): Transport {
    let own: OpenEndpoint | undefined;
    return {
      open: (endpoint): Promise<void> => {
        own = { key: endpoint.identity.party.key, endpoint, network: endpoint.network };
        this.#open.set(own.key, own);
        this.#introduce(own);
        return Promise.resolve();
      },
      send: (to, frame): void => {
        if (own && admits(own.network, own.key, to)) this.#carry({ from: own.key, to, frame });
      },
      setNetwork: (network): void => {
        if (!own) return;
        const before = own.network;
        own.network = network;
        this.#introduce(own, before);
      },
      close: (): Promise<void> => {
        if (own && this.#open.get(own.key) === own) this.#open.delete(own.key);
        own = undefined;
        return Promise.resolve();
      },
    };
  }

  /** Tells both ends of each pair that can talk now, and could not under the map `before`. */
  #introduce(own: OpenEndpoint, before?: NetworkMap): void {
    for (const other of this.#open.values()) {
      const allows = (network: NetworkMap): boolean => admits(network, own.key, other.key);
      if (other === own || !allows(own.network) || !allows(other.network) || (before && allows(before))) continue;
      this.#hint(other, own.key);
      this.#hint(own, other.key);
    }
  }

  #hint(receiver: OpenEndpoint, peer: PublicKey): void {
    queueMicrotask(() => {
      if (this.#open.get(receiver.key) === receiver) receiver.endpoint.connected(peer);
    });
  }
}
