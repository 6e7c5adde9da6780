import { once } from 'node:events';
import { connect as connectTcp, type AddressInfo, type Server, type Socket } from 'node:net';
import { connect, type ConnectionOptions, type TLSSocket } from 'node:tls';
import { onTestFinished } from 'vitest';
import type { NetworkMap } from '../../../src/ledger/network/network-map.js';
import type { Identity } from '../../../src/ledger/keys/party.js';
import { credentialsOf } from '../../../src/transport/tls/handshake/certificate.js';
import { encodeFrames, FrameReader } from '../../../src/transport/tls/frames.js';
import type { TlsLimits } from '../../../src/transport/tls/limits.js';
import { tlsTransport, type TlsTransport } from '../../../src/transport/tls/transport.js';
import { acme, bolt, cork } from '../../ledger/fixtures.js';
import { mapOf, memberOf, openFakeNode } from '../cluster.js';
import { MAX_FRAME_BYTES, type FakeNode } from '../fake-node.js';

export const host = '127.0.0.1';

/** Time that passes only when a test says so. */
export class ManualClock {
  #now = 0;
  readonly #timers = new Set<{ at: number; callback: () => void }>();

  get delays(): number[] {
    return [...this.#timers].map(({ at }) => at - this.#now).sort((a, b) => a - b);
  }

  now(): number {
    return this.#now;
  }

  setTimer(delayMs: number, callback: () => void): () => void {
    const timer = { at: this.#now + delayMs, callback };
    this.#timers.add(timer);
    return () => void this.#timers.delete(timer);
  }

  advance(ms: number): void {
    const end = this.#now + ms;
    for (;;) {
      const [next] = [...this.#timers].sort((a, b) => a.at - b.at);
      if (!next || next.at > end) break;
      this.#timers.delete(next);
      this.#now = next.at;
      next.callback();
    }
    this.#now = end;
  }
}

export type TlsNode = FakeNode<TlsTransport> & { readonly clock: ManualClock; readonly address: string };

/** Acme, Bolt and Cork, with the addresses given. */
export function mapWith(addresses: { acme?: string; bolt?: string; cork?: string } = {}): NetworkMap {
  return mapOf(memberOf(acme, addresses.acme), memberOf(bolt, addresses.bolt), memberOf(cork, addresses.cork));
}

export async function start(
  identity: Identity,
  network = mapWith(),
  { limits, port = 0, maxFrameBytes }: { limits?: Partial<TlsLimits>; port?: number; maxFrameBytes?: number } = {},
): Promise<TlsNode> {
  const clock = new ManualClock();
  const transport = tlsTransport({ listen: { host, port }, limits, clock });
  const node = await openFakeNode(identity, network, transport, maxFrameBytes);
  return Object.assign(node, { clock, address: `${host}:${transport.port}` });
}

export function statusOf(node: FakeNode<TlsTransport>, { party }: Identity) {
  return node.transport.peers().find((status) => status.party.key === party.key)!;
}

/** Waits, a turn of the event loop at a time, for a state that the transport announces with no event. */
export async function turnsUntil(condition: () => unknown): Promise<void> {
  while (!condition()) await new Promise(setImmediate);
}

/** Starts a server on loopback that ends with the test, and gives its address. */
export async function serve(server: Server): Promise<string> {
  server.on('connection', owned);
  onTestFinished(() => void server.close());
  await once(server.listen(0, host), 'listening');
  return `${host}:${(server.address() as AddressInfo).port}`;
}

function owned<T extends Socket>(socket: T): T {
  onTestFinished(() => void socket.destroy());
  return socket.on('error', () => undefined);
}

export function closeOf(socket: Socket): Promise<void> {
  return new Promise((resolve) => (socket.closed ? resolve() : socket.once('close', () => resolve())));
}

/** Resolves once the node has set the deadline of the new socket's handshake. */
export async function callInPlain(node: TlsNode, localAddress = host): Promise<Socket> {
  const socket = owned(connectTcp({ host, port: node.transport.port!, localAddress })).resume();
  const timers = node.clock.delays.length + node.lines.length;
  await turnsUntil(() => node.clock.delays.length + node.lines.length > timers);
  return socket;
}

export function helloOf(from: Identity, to: Identity, changes: object = {}): object {
  const terms = { maxFrameBytes: MAX_FRAME_BYTES, heartbeatMs: 10_000 };
  return { versions: [1], networkId: 'test-net', from: from.party.key, to: to.party.key, ...terms, ...changes };
}

/** One end of a connection that says just what a test tells it to, and reads only when asked. */
export class RawEnd {
  readonly #reader = new FrameReader(() => this.socket.read());

  constructor(readonly socket: TLSSocket) {
    owned(socket);
  }

  static call(node: TlsNode, options: ConnectionOptions): RawEnd {
    return new RawEnd(connect({ host, port: node.transport.port!, rejectUnauthorized: false, ...options }));
  }

  /** A member that has been welcomed. */
  static async join(node: TlsNode, identity: Identity, changes?: object): Promise<RawEnd> {
    const end = RawEnd.call(node, credentialsOf(identity.keys));
    await end.say(helloOf(identity, node.identity, changes)).hear();
    return end;
  }

  say(...values: unknown[]): this {
    this.socket.write(encodeFrames(values.map((value) => Buffer.from(JSON.stringify(value)))));
    return this;
  }

  async frame(): Promise<Uint8Array> {
    for (;;) {
      const frame = this.#reader.next(MAX_FRAME_BYTES);
      if (frame) return frame;
      await once(this.socket, 'readable');
    }
  }

  async hear(): Promise<unknown> {
    return JSON.parse(Buffer.from(await this.frame()).toString());
  }

  closed(): Promise<void> {
    return closeOf(this.socket.resume());
  }
}
