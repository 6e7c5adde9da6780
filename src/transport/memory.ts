import type { PublicKey } from '../ledger/keys.js';
import type { Endpoint, Transport } from '../node/ports/transport.js';

/** A frame on its way between two nodes of one process. */
export interface Packet {
  readonly from: PublicKey;
  readonly to: PublicKey;
  readonly frame: Uint8Array;
}

/** Joins nodes that share a process. They exchange bytes, as they would over a socket. */
export class MemoryNetwork {
  readonly #endpoints = new Map<PublicKey, Endpoint>();
  readonly #carry: (packet: Packet) => void;

  /** @param carry decides when, and whether, each packet is given to `deliver` */
  constructor(carry?: (packet: Packet) => void) {
    this.#carry = carry ?? ((packet) => queueMicrotask(() => this.deliver(packet)));
  }

  /** A packet for a node that is not running is lost, and so is one from a party that is not in its network map. */
  deliver({ from, to, frame }: Packet): void {
    const endpoint = this.#endpoints.get(to);
    if (endpoint && frame.length <= endpoint.maxFrameBytes) void endpoint.receive(from, frame);
  }

  /** The transport of one node. */
  transport(): Transport {
    let own: Endpoint | undefined;
    return {
      open: (endpoint) => {
        own = endpoint;
        const { key } = endpoint.identity.party;
        for (const other of this.#endpoints.values()) queueMicrotask(() => other.connected(key));
        this.#endpoints.set(key, endpoint);
        return Promise.resolve();
      },
      send: (to, frame) => {
        if (own) this.#carry({ from: own.identity.party.key, to, frame });
      },
      setNetwork: () => undefined,
      close: () => {
        if (own && this.#endpoints.get(own.identity.party.key) === own) this.#endpoints.delete(own.identity.party.key);
        own = undefined;
        return Promise.resolve();
      },
    };
  }
}
