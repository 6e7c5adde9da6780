import type { Hono } from 'hono';
import type { Node } from '../node/node.js';
import { createHttpApp, type ApiOptions } from '../server/api.js';
import { inspectorRoutes } from './routes.js';
import { inspectorPage } from './serve-page.js';

/**
 * A node's HTTP API, under `/v1`, and its inspector, at `/inspector`, as a Hono app. Serve it with `listen`, or mount it
 * in an app of your own.
 *
 * @example
 * const { secret, token } = createToken('shop', ['read', 'start:yo.send']);
 * const server = await listen(createApi(node, { tokens: [token] }), { port: 10201 });
 */
export function createApi(node: Node, options: ApiOptions): Hono {
  return createHttpApp(node, options, { routes: inspectorRoutes(node), pages: inspectorPage(['.']) });
}
