import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import type { Hono } from 'hono';
import { urlOf } from '../ledger/network/address.js';
import { messageOf, PartitureError } from '../base/errors.js';

export interface ListenOptions {
  /** Default: loopback. */
  readonly host?: string;
  /** 0 picks a free one. */
  readonly port: number;
  /** The server's certificate and key, in PEM. Without them, tokens and data travel in the clear. */
  readonly tls?: { readonly cert: string | Buffer; readonly key: string | Buffer };
}

export interface Listening {
  /** The base URL, without `/v1`. */
  readonly url: string;
  /** Takes no more requests, gives those under way a second to finish, and cuts the rest. */
  close(): Promise<void>;
}

const GRACE_MS = 1_000;

/**
 * Serves an app over HTTP or HTTPS.
 *
 * @example
 * const { url, close } = await listen(createApi(node, { tokens }), { port: 0 });
 */
export async function listen(app: Pick<Hono, 'fetch'>, options: ListenOptions): Promise<Listening> {
  const { host = '127.0.0.1', port, tls } = options;
  const listener = getRequestListener(app.fetch, { overrideGlobalObjects: false });
  const handle = (...args: Parameters<typeof listener>): void => void listener(...args);
  try {
    const server = tls ? createSecureServer({ ...tls, handshakeTimeout: 10_000 }, handle) : createServer(handle);
    const sockets = new Set<{ destroy(): void }>();
    server.on('connection', (socket: NodeJS.EventEmitter & { destroy(): void }) => {
      sockets.add(socket.once('close', () => sockets.delete(socket)));
    });
    // Longer than clients keep an idle connection, so that none is closed just as a request sets out on it.
    server.keepAliveTimeout = 65_000;
    await once(server.listen(port, host), 'listening');
    return {
      url: urlOf({ host, port: (server.address() as AddressInfo).port }, tls !== undefined),
      async close() {
        const sweep = setInterval(() => server.closeIdleConnections(), 20);
        const timer = setTimeout(() => sockets.forEach((socket) => socket.destroy()), GRACE_MS);
        await new Promise((resolve) => server.close(resolve));
        clearTimeout(timer);
        clearInterval(sweep);
      },
    };
  } catch (cause) {
    const remedy = tls
      ? 'Check that the port is free, and the certificate and its key.'
      : 'Check that the port is free.';
    throw new PartitureError(
      'LISTEN_FAILED',
      `The API cannot listen on ${host}:${port}: ${messageOf(cause)}. ${remedy}`,
      { cause },
    );
  }
}
