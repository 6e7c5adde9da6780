import { once } from 'node:events';
import http2 from 'node:http2';
import { json } from 'node:stream/consumers';
import { serve } from '@hono/node-server';
import { expect, it, onTestFinished, vi } from 'vitest';
import { createApi } from '../../src/server/index.js';
import { ask, served } from './fixtures.js';

async function servedOverHttp2(options) {
  const { network, client, tokens, made } = await served();
  const { fetch } = createApi(network.node('Acme'), { tokens, ...options });
  const where = { hostname: '127.0.0.1', port: 0 };
  const server = serve({ ...where, fetch, createServer: http2.createServer, overrideGlobalObjects: false });
  await once(server, 'listening');
  const session = http2.connect(`http://127.0.0.1:${server.address().port}`);
  onTestFinished(async () => {
    session.destroy();
    await new Promise((resolve) => server.close(resolve));
  });
  const request = async (path: string, body?: string) => {
    const headers = { ':method': body ? 'POST' : 'GET', authorization: `Bearer ${made.admin.secret}` };
    const stream = session.request({ ':path': `/v1${path}`, ...headers }).end(body);
    const [{ ':status': status }] = await once(stream, 'response');
    return { status, stream };
  };
  return { client, request };
}

it('streams events over HTTP/2 as they happen, and gives up the place of a stream that is closed', async () => {
  const { client, request } = await servedOverHttp2({ streams: 1 });
  const run = await client.start(ask, {});
  const streams = [
    ['/vault/updates?type=yo.Yo', undefined, 'update'],
    ['/vault/updates', '{"type": "yo.Yo"}', 'update'],
    ['/flow-updates', undefined, 'flow', () => run.send({ type: 'first', n: 1 })],
    [`/flows/${run.id}/progress`, undefined, 'end', () => run.send({ type: 'second', n: 2 })],
  ] as const;
  for (const [path, body, event, cause] of streams) {
    const { stream } = await vi.waitUntil(
      () => request(path, body).then((each) => each.status === 200 && each),
      30_000,
    );
    let text = '';
    stream.on('data', (chunk) => (text += chunk));
    await cause?.();
    await vi.waitFor(() => expect(text).toContain(`event: ${event}\n`), 30_000);
    stream.close(http2.constants.NGHTTP2_CANCEL);
  }
});

it('refuses an oversize body with no header that HTTP/2 bans, and closes the connection on HTTP/1.1', async () => {
  const warnings = vi.spyOn(process, 'emitWarning');
  onTestFinished(() => warnings.mockRestore());
  const { request } = await servedOverHttp2({ bodyBytes: 10 });
  expect(await json((await request('/flows', 'x'.repeat(100))).stream)).toMatchObject({ code: 'BODY_TOO_LARGE' });
  expect(warnings).not.toHaveBeenCalled();
  const { call } = await served({ bodyBytes: 10 });
  expect((await call('admin', 'POST', '/flows', 'x'.repeat(100))).headers.get('connection')).toBe('close');
});
