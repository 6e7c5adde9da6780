import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

const [SYNC, EXECUTE] = ['S'.charCodeAt(0), 'E'.charCodeAt(0)];

/** All that a client sends before it waits for an answer. The server commits when it reads the last message. */
export interface RoundTrip {
  /** What the connection is for, such as `writer`. */
  readonly purpose: string | undefined;
  readonly statements: Buffer;
  readonly commit: Buffer;
  readonly count: number;
  readonly client: Socket;
  readonly server: Socket;
}

export const passOn = ({ server, statements, commit }: RoundTrip) =>
  void server.write(Buffer.concat([statements, commit]));

/** Stands between clients and a server on loopback, and gives each round trip to `onRoundTrip` to pass on. */
export class PostgresProxy {
  url = '';
  onRoundTrip: (trip: RoundTrip) => void = passOn;
  /** Sent to the server, and by it. */
  readonly bytes = { sent: 0, received: 0 };
  readonly #sockets = new Set<Socket>();
  readonly #listener = createServer({ noDelay: true }, (client) => this.#serve(client));

  constructor(private readonly port: number) {}

  async start(): Promise<this> {
    await once(this.#listener.listen(0, '127.0.0.1'), 'listening');
    this.url = `postgres://postgres@127.0.0.1:${(this.#listener.address() as AddressInfo).port}/postgres`;
    return this;
  }

  stop(): void {
    this.#listener.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  /** A client that is destroyed leaves the server's side open, as a broken cable would. */
  #serve(client: Socket): void {
    const server = connect({ host: '127.0.0.1', port: this.port, noDelay: true });
    for (const socket of [client, server]) this.#sockets.add(socket.on('error', () => undefined));
    client.on('end', () => server.end());
    server.on('close', () => client.end());
    server.on('data', (chunk: Buffer) => {
      this.bytes.received += chunk.length;
      if (client.writable) client.write(chunk);
    });
    let [pending, at, count, isFirst] = [Buffer.alloc(0), 0, 0, true];
    let purpose: string | undefined;
    client.on('data', (chunk: Buffer) => {
      this.bytes.sent += chunk.length;
      if (isFirst) return void ((isFirst = false), server.write(chunk));
      pending = Buffer.concat([pending, chunk]);
      while (at + 5 <= pending.length && at + 1 + pending.readInt32BE(at + 1) <= pending.length) {
        const [type = 0, start] = [pending[at], at];
        at += 1 + pending.readInt32BE(at + 1);
        if (type === EXECUTE) count++;
        // A plain query and a farewell stand alone.
        if (type !== SYNC && !'QX'.includes(String.fromCharCode(type))) continue;
        const [statements, commit] = [pending.subarray(0, start), pending.subarray(start, at)];
        const trip = { purpose, statements, commit, count, client, server };
        purpose ??= /"application_name":"\S+ (\w+)"/.exec(statements.toString())?.[1];
        [pending, at, count] = [pending.subarray(at), 0, 0];
        (type === SYNC ? this.onRoundTrip : passOn)(trip);
      }
    });
  }
}
