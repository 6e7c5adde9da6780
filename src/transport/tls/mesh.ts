import { PartitureError } from '../../base/errors.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Member, NetworkMap } from '../../ledger/network/network-map.js';
import type { Context } from './context.js';
import { ReceiveWindow } from './receive-window.js';
import { Peer, type PeerStatus } from './peer.js';

/** One {@link Peer} for each other member of the current network map. */
export class Mesh {
  readonly #context: Context;
  readonly #ownKey: PublicKey;
  readonly #loopback: ReceiveWindow;
  #byKey = new Map<PublicKey, Peer>();
  #byTlsKey = new Map<PublicKey | undefined, Peer>();
  #closed = false;

  constructor(context: Context) {
    this.#context = context;
    this.#ownKey = context.endpoint.identity.party.key;
    this.#loopback = new ReceiveWindow(context, this.#ownKey, () => undefined);
  }

  get statuses(): PeerStatus[] {
    return [...this.#byKey.values()].map((peer) => peer.status);
  }

  peerWith(tlsKey: PublicKey): Peer | undefined {
    return this.#byTlsKey.get(tlsKey);
  }

  send(to: PublicKey, frame: Uint8Array): void {
    if (to !== this.#ownKey) return this.#byKey.get(to)?.send(frame);
    queueMicrotask(() => {
      const fits = frame.length <= this.#context.endpoint.maxFrameBytes && this.#loopback.hasRoom;
      if (fits && !this.#closed) this.#loopback.deliver(frame);
    });
  }

  setNetwork(network: NetworkMap): void {
    const { logger, network: first } = this.#context.endpoint;
    if (network.id !== first.id) {
      const message = `This node is on the network ${first.id}, so it cannot use a map of ${network.id}.`;
      throw new PartitureError('NETWORK_MAP_INVALID', message);
    }
    if (network.memberByKey(this.#ownKey)) {
      return this.#setMembers(network.members.filter(({ party }) => party.key !== this.#ownKey));
    }
    const message = 'The network map no longer lists this node, so it talks to nobody. Ask the operator to admit it.';
    logger.error({ code: 'NOT_A_MEMBER' }, message);
    this.#setMembers([]);
  }

  close(): void {
    this.#closed = true;
    this.#setMembers([]);
  }

  #setMembers(members: readonly Member[]): void {
    const before = this.#byKey;
    const peers = members.map((member) => {
      const peer = before.get(member.party.key);
      if (!peer || peer.tlsKey !== member.tlsKey || peer.party.name !== member.party.name) {
        return new Peer(this.#context, member);
      }
      peer.moveTo(member.address);
      return peer;
    });
    this.#byKey = new Map(peers.map((peer) => [peer.party.key, peer]));
    this.#byTlsKey = new Map(peers.map((peer) => [peer.tlsKey, peer]));
    for (const [key, peer] of before) if (this.#byKey.get(key) !== peer) peer.close();
  }
}
