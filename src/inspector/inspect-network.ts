import { Hono } from 'hono';
import type { LocalNetwork } from '../local/network.js';
import type { Node } from '../node/node.js';
import { listen, type Listening } from '../server/listen.js';
import { createToken } from '../server/tokens.js';
import { createApi } from './create-api.js';
import { inspectorPage } from './serve-page.js';

/**
 * Serves one inspector for all nodes of a local network, on loopback. The `url` opens it: after its `#` comes a token
 * that may do anything on those nodes until `close`.
 *
 * @example
 * const inspector = await inspectNetwork(network);
 * console.log(inspector.url);
 */
export async function inspectNetwork(
  network: Pick<LocalNetwork, 'node'> & { readonly map: Pick<LocalNetwork['map'], 'members'> },
  { port = 0 }: { readonly port?: number } = {},
): Promise<Listening> {
  const { secret, token } = createToken('inspector', ['admin']);
  // A node that is restarted is another object.
  const apis = new WeakMap<Node, Hono>();
  const app = new Hono();
  const paths = network.map.members.map(({ party }, index) => {
    app.mount(`/nodes/${index}`, (request) => {
      const node = network.node(party.name);
      const api = apis.get(node) ?? createApi(node, { tokens: [token] });
      apis.set(node, api);
      return api.fetch(request);
    });
    return `nodes/${index}`;
  });
  app.route('/', inspectorPage(paths)).get('/', (c) => c.redirect('inspector'));
  const server = await listen(app, { port });
  return { ...server, url: `${server.url}/inspector#token=${secret}` };
}
