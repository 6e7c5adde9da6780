import { once } from 'node:events';
import type { AddressInfo, Socket } from 'node:net';
import { createServer, type SecureContextOptions, type Server, type TLSSocket } from 'node:tls';
import type { Address } from '../../../ledger/network/address.js';
import { messageOf, PartitureError } from '../../../base/errors.js';
import type { PublicKey } from '../../../ledger/keys/keys.js';
import { provenKeyOf } from './certificate.js';
import { Connection } from '../connection.js';
import type { Context } from '../context.js';
import { fault, faultFrom } from '../faults.js';
import { checkHello, readGreeting, sayRefusal, sayWelcome } from './greeting.js';
import type { Peer } from '../peer.js';

/** A caller that has not been welcomed yet. */
interface Handshake {
  readonly id: string;
  readonly socket: Socket;
  readonly remoteAddress: string | undefined;
  readonly stopTimer: () => void;
}

/** Node gives no public link from a TLS socket to the TCP socket under it, but the two have the same ends. */
function idOf(socket: Socket): string {
  return `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;
}

/** Takes calls, and hands those that prove a member's key to that member's {@link Peer}. */
export class Listener {
  readonly #context: Context;
  readonly #peerWith: (tlsKey: PublicKey) => Peer | undefined;
  readonly #server: Server;
  /** Oldest first. */
  readonly #handshakes = new Map<string, Handshake>();

  constructor(context: Context, credentials: SecureContextOptions, peerWith: (tlsKey: PublicKey) => Peer | undefined) {
    this.#context = context;
    this.#peerWith = peerWith;
    this.#server = createServer({ ...credentials, requestCert: true, rejectUnauthorized: false, noDelay: true });
    this.#server.on('connection', (socket: Socket) => this.#begin(socket));
    this.#server.on('secureConnection', (socket) => void this.#greet(socket));
    this.#server.on('tlsClientError', (error, socket) => {
      const reason = faultFrom(error);
      // A caller that only hangs up is a health check or a port scan.
      if (reason.code !== 'PEER_UNREACHABLE') context.log.fault({ remoteAddress: socket.remoteAddress }, reason);
      socket.destroy();
    });
  }

  /** Resolves to the port that it listens on. */
  async listen({ host, port }: Address): Promise<number> {
    try {
      await once(this.#server.listen(port, host), 'listening');
    } catch (cause) {
      const remedy = 'Stop what uses that port, or choose another port or an address of this machine.';
      const message = `Cannot listen for peers on ${host}, port ${port} (${messageOf(cause)}). ${remedy}`;
      throw new PartitureError('LISTEN_FAILED', message, { cause });
    }
    this.#server.on('error', (error: Error) => {
      const message = 'A call could not be accepted. Check the limit on open files.';
      const reason = new PartitureError('LISTEN_FAILED', message, { details: { reason: error.message } });
      this.#context.log.fault({ remoteAddress: undefined }, reason);
    });
    return (this.#server.address() as AddressInfo).port;
  }

  /** Resolves once the port is free, which needs the peers to have cut the connections that they were handed. */
  close(): Promise<void> {
    for (const handshake of this.#handshakes.values()) this.#abort(handshake);
    return new Promise((resolve) => this.#server.close(() => resolve()));
  }

  #begin(socket: Socket): void {
    const { clock, limits } = this.#context;
    const id = idOf(socket);
    const stale = this.#handshakes.get(id);
    if (stale) this.#abort(stale);
    // Node's own handshakeTimeout would not cover the greeting.
    const stopTimer = clock.setTimer(limits.handshakeTimeoutMs, () =>
      this.#abort(handshake, fault('HANDSHAKE_TIMEOUT')),
    );
    const handshake: Handshake = { id, socket, remoteAddress: socket.remoteAddress, stopTimer };
    this.#handshakes.set(id, handshake);
    socket.once('close', () => this.#finish(handshake));
    if (this.#handshakes.size > limits.handshakes) this.#makeRoom();
  }

  /** Refusing the newest caller instead would let anyone shut members out by holding sockets open. */
  #makeRoom(): void {
    const counts = new Map<string | undefined, number>();
    const all = [...this.#handshakes.values()];
    for (const { remoteAddress } of all) counts.set(remoteAddress, (counts.get(remoteAddress) ?? 0) + 1);
    const crowdOf = ({ remoteAddress }: Handshake): number => counts.get(remoteAddress) ?? 0;
    const oldestOfBusiest = all.reduce((chosen, next) => (crowdOf(next) > crowdOf(chosen) ? next : chosen));
    this.#abort(oldestOfBusiest, fault('HANDSHAKE_LIMIT'));
  }

  async #greet(socket: TLSSocket): Promise<void> {
    const { endpoint, log } = this.#context;
    const handshake = this.#handshakes.get(idOf(socket));
    const connection = new Connection(socket);
    if (!handshake) return connection.cut(fault('HANDSHAKE_FAILED'));
    let peer: Peer | undefined;
    try {
      const tlsKey = provenKeyOf(socket);
      const greeting = await readGreeting(connection);
      if (handshake.socket.destroyed) return;
      // Looked up after the wait, so that a member that was removed meanwhile is not let in.
      peer = tlsKey === undefined ? undefined : this.#peerWith(tlsKey);
      const { caller, terms } = checkHello(greeting, endpoint, peer);
      this.#finish(handshake);
      sayWelcome(connection, this.#context);
      caller.adopt(connection, terms, 'them');
    } catch (thrown) {
      const reason = faultFrom(thrown);
      const subject = peer?.party ?? { remoteAddress: handshake.remoteAddress };
      if (reason.code !== 'PEER_UNREACHABLE') log.fault(subject, reason);
      sayRefusal(connection, reason);
      connection.cut(reason);
    }
  }

  #finish(handshake: Handshake): void {
    handshake.stopTimer();
    if (this.#handshakes.get(handshake.id) === handshake) this.#handshakes.delete(handshake.id);
  }

  #abort(handshake: Handshake, reason?: PartitureError): void {
    if (reason) this.#context.log.fault({ remoteAddress: handshake.remoteAddress }, reason);
    this.#finish(handshake);
    handshake.socket.destroy();
  }
}
