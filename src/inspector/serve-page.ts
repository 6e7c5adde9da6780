import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { Hono } from 'hono';
import { etag } from 'hono/etag';

const TYPES = new Map([
  ['index.html', 'text/html'],
  ['app.js', 'text/javascript'],
  ['app.css', 'text/css'],
  ['icon.svg', 'image/svg+xml'],
  ['font.woff2', 'font/woff2'],
  ['licences.txt', 'text/plain'],
  ['layout-worker.js', 'text/javascript'],
]);

const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'font', 'connect', 'worker'].map((kind) => `${kind}-src 'self'`),
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  'trusted-types layout-worker',
].join('; ');

const HEADERS = {
  'content-security-policy': POLICY,
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-cache',
};

/**
 * The page, at `/inspector`. Its files hold no data, so they need no token: the page asks for one.
 *
 * @param apis the base URL of each node's API, relative to the page
 */
export function inspectorPage(apis: readonly string[]): Hono {
  let bundled: Promise<Map<string, Uint8Array>> | undefined;
  async function read(name: string): Promise<Uint8Array | undefined> {
    if (name === 'layout-worker.js')
      return readFile(createRequire(import.meta.url).resolve('elkjs/lib/elk-worker.min.js'));
    if (!import.meta.url.endsWith('.ts')) return readFile(new URL(`page/${name}`, import.meta.url));
    // Run from its source, the package has not been built.
    bundled ??= import('./bundle.js').then(({ bundlePage }) => bundlePage());
    return (await bundled).get(name);
  }

  const app = new Hono();
  for (const [name, type] of TYPES) {
    const headers = { ...HEADERS, 'content-type': type.startsWith('text/') ? `${type}; charset=utf-8` : type };
    const path = name === 'index.html' ? '/inspector' : `/inspector/${name}`;
    app.get(path, etag(), async () => new Response((await read(name)) as Uint8Array<ArrayBuffer>, { headers }));
  }
  app.get('/inspector/', (c) => c.redirect('../inspector'));
  return app.get('/inspector/apis.json', (c) => c.json(apis, 200, HEADERS));
}
