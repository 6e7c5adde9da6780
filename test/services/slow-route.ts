import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { parseAddress } from '../../src/ledger/network/address.js';

/** Listens on loopback until the test ends. `open` holds the connections that their callers have not closed. */
export async function listener(serve: (socket: Socket) => void) {
  const open = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    open.add(socket.on('error', () => undefined).on('close', () => open.delete(socket)));
    serve(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => (server.close(), open.forEach((socket) => socket.destroy())));
  return { address: `127.0.0.1:${(server.address() as AddressInfo).port}`, open };
}

/** The address of a route to a server that carries so many bytes a second towards it, and any number back. */
export async function slowRoute(to: string, bytesPerSecond: number): Promise<string> {
  const route = await listener(async (client) => {
    const server = connect({ ...parseAddress(to), noDelay: true }).on('error', () => undefined);
    server.pipe(client).on('close', () => server.destroy());
    try {
      for await (const chunk of client) {
        await setTimeout((1000 * chunk.length) / bytesPerSecond);
        server.write(chunk);
      }
    } catch {
      server.destroy();
    }
  });
  return route.address;
}
