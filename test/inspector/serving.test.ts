import { expect, test } from 'vitest';
import { createApi, createToken } from '../../src/server/index.js';
import { testNetwork } from '../support.js';

test('the page is served to anyone under a strict policy, and its data only to a token that may read', async () => {
  const [reader, starter] = [createToken('reader', ['read']), createToken('starter', ['start:*'])];
  const api = createApi((await testNetwork({})).node('Acme'), { tokens: [reader.token, starter.token] });
  const get = (path, secret?) => api.request(path, { headers: secret ? { authorization: `Bearer ${secret}` } : {} });

  const page = await get('/inspector');
  const policy = page.headers.get('content-security-policy');
  expect(policy).toMatch(/^default-src 'none'; script-src 'self';.*require-trusted-types-for 'script'/);
  expect(policy).not.toMatch(/unsafe|http|data:|\*/);
  const linked = [...(await page.text()).matchAll(/(?:src|href)="([^"]+)"/g)].map(([, path]) => path);
  expect(linked).toHaveLength(3);
  for (const path of linked) expect((await (await get(`/${path}`)).text()).length).toBeGreaterThan(100);
  expect(await (await get('/inspector/licences.txt')).text()).toMatch(/SIL Open Font[^]*elkjs[^]*preact/);

  const { paths } = await (await get('/v1/openapi.json', reader.secret)).json();
  const routes = Object.keys(paths).filter((path) => path.includes('/inspector/') && paths[path].get);
  expect(routes.length).toBeGreaterThan(5);
  for (const path of routes.map((each) => each.replace(/^(\/v1)?/, '/v1').replace(/\{\w+\}/, 'x'))) {
    expect([(await get(path)).status, (await get(path, starter.secret)).status]).toEqual([401, 403]);
  }
});
