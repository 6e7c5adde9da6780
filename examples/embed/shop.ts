import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { Hono } from 'hono';
import { createLocalNetwork } from 'partiture-ts';
import { createApi, createToken, listen } from 'partiture-ts/server';
import app from './app.js';

const pageFile = (name: string) => fileURLToPath(new URL(`page/${name}`, import.meta.url));

/** Runs Acme, Bolt and a notary, and serves the page beside Acme's API on loopback. */
export async function openShop() {
  const { outputFiles } = await build({
    entryPoints: [pageFile('main.tsx')],
    bundle: true,
    format: 'esm',
    write: false,
  });
  const network = await createLocalNetwork({ parties: ['Acme', 'Bolt'], apps: [app] });
  // The buyer both places an order and approves its price. With two tokens, those could be two people.
  const { secret, token } = createToken('shop', ['start:orders.place', 'send:orders.place']);
  const site = new Hono()
    .get('/', (c) => c.html(readFileSync(pageFile('index.html'), 'utf8')))
    .get('/main.js', (c) => c.body(outputFiles[0]?.text ?? '', 200, { 'content-type': 'text/javascript' }))
    .route('/', createApi(network.node('Acme'), { tokens: [token] }));
  const server = await listen(site, { port: 0 });
  const close = () => server.close().then(() => network.stop());
  return { url: `${server.url}/#${secret}`, network, close };
}
