import { runInNewContext } from 'node:vm';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { built } from '../cli/processes.js';
import { served } from '../server/fixtures.js';

const PAGE = `
  import { createClient, verifyProof } from 'partiture-ts/client';
  import app, { sendYo, Yo } from './yo.js';
  globalThis.outcome = (async () => {
    const client = createClient(options);
    const [tx] = await (await client.start(sendYo, { to: ['Bolt'], message: 'From a page' })).result;
    const rules = { network: await client.network(), contracts: app.contracts };
    const { signers } = verifyProof(await client.exportProof(tx.id), rules);
    return JSON.stringify([tx.statesOf(Yo)[0].data.message, signers.length]);
  })();
`;

test("the client and an app's definitions bundle for a browser, and verify without Node.js", async () => {
  const { outputFiles, metafile, warnings } = await build({
    stdin: { contents: PAGE, resolveDir: built },
    tsconfigRaw: {},
    platform: 'browser',
    format: 'esm',
    define: { 'import.meta.url': '"https://shop.example/"' },
    bundle: true,
    metafile: true,
    write: false,
  });
  const inputs = Object.keys(metafile.inputs).join('\n');
  expect(warnings).toEqual([]);
  expect(inputs).toMatch(/dist\/client\/client.js/);
  expect(inputs).not.toMatch(/sqlite|sodium|dist\/(server|cli|transport)\//);

  const { url, made } = await served();
  const web = {
    AbortController,
    TextDecoder,
    TextDecoderStream,
    TextEncoder,
    URL,
    URLSearchParams,
    crypto,
    setTimeout,
    clearTimeout,
    atob,
    btoa,
  };
  // What a response parses into must be of the page's own realm, as it is in a browser.
  const prelude = `
    globalThis.self = globalThis;
    globalThis.structuredClone = (value) => value === undefined ? value : JSON.parse(JSON.stringify(value));
    globalThis.fetch = async (...args) => {
      const response = await outerFetch(...args);
      return Object.assign(response, { json: async () => JSON.parse(await response.text()) });
    };`;
  const page = { ...web, outerFetch: fetch, options: { url, token: made.admin.secret }, outcome: undefined };
  runInNewContext(prelude + outputFiles[0].text, page);
  expect(await page.outcome).toBe('["From a page",2]');
});
