import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { sendYo } from '../../examples/yo/app.js';
import { createClient } from '../../src/client/index.js';
import { eventStream } from '../../src/server/event-stream.js';
import { createToken } from '../../src/server/index.js';
import { failureOf } from '../support.js';
import { ask, served } from './fixtures.js';

const yo = { flow: 'yo.send', input: { to: ['Bolt'] } };

async function refusal(answer: Promise<Response>) {
  const response = await answer;
  expect(response.headers.get('content-type')).toBe('application/problem+json');
  const problem = await response.json();
  expect(problem).toMatchObject({ status: response.status, title: expect.any(String), errorId: expect.any(String) });
  return `${problem.status} ${problem.code}`;
}

describe('the HTTP API', () => {
  it('starts a flow once for a client id, shows it, and pages the vault', async () => {
    const { call, client } = await served();
    const start = async (clientId: string) => (await call('sender', 'POST', '/flows', { ...yo, clientId })).json();
    const [first, again, second] = [await start('a'), await start('a'), await start('b')];
    expect(again).toEqual({ id: first.id });
    for (const { id } of [first, second]) await (await client.flows.get(id)).result;
    const flow = await (await call('sender', 'GET', `/flows/${first.id}`)).json();
    expect(flow).toMatchObject({ status: 'completed', progress: { status: 'done' } });
    const query = async (cursor: unknown) =>
      (await call('reader', 'POST', '/vault/query', { type: 'yo.Yo', participant: 'bolt', limit: 1, cursor })).json();
    const page = await query(null);
    const last = await query(page.next);
    expect([...page.states, ...last.states].map(({ ref }) => ref)).toContain(`${flow.output[0].id}:0`);
    expect(last).toEqual({ states: [expect.objectContaining({ data: expect.objectContaining({ message: 'Yo!' }) })] });
    const metrics = await (await call('reader', 'GET', '/metrics')).text();
    expect(metrics).toContain('partiture_flows_ended_total{flow="yo.send",status="completed"} 2\n');
  });

  it('opens nothing but health, and lets each token do only what its rights say', async () => {
    const { call, client } = await served();
    const { paths } = await (await call('reader', 'GET', '/openapi.json')).json();
    const { id } = await client.start(ask, {});
    const passed: Record<string, string[]> = { nobody: [], reader: [], sender: [], officer: [] };
    for (const [path, operations] of Object.entries<object>(paths)) {
      for (const method of Object.keys(operations).map((name) => name.toUpperCase())) {
        for (const who of [undefined, 'reader', 'sender', 'officer'] as const) {
          const body = method === 'GET' ? undefined : path === '/v1/flows' ? { flow: ask.name } : { type: 'first' };
          const response = await call(who, method, path.slice(3).replace(/\{\w+\}/, id), body);
          await response.body?.cancel();
          if (response.status !== (who ? 403 : 401)) passed[who ?? 'nobody'].push(`${method} ${path.slice(3)}`);
        }
      }
    }
    expect(passed.nobody).toEqual(['GET /health', 'GET /health/ready']);
    expect(passed.sender).toEqual(['POST /attachments', ...passed.nobody, 'GET /node', 'GET /openapi.json']);
    expect(passed.officer).toEqual([
      'GET /flows/{id}',
      'GET /flows/{id}/progress',
      'POST /flows/{id}/events',
      ...passed.nobody,
      'GET /node',
      'GET /openapi.json',
    ]);
    expect(passed.reader.filter((route) => !route.startsWith('GET'))).toEqual([
      'POST /vault/query',
      'POST /vault/one',
      'POST /vault/totals',
      'POST /vault/updates',
      'POST /transactions/{id}/proof',
      'POST /inspector/owners',
    ]);
    expect(await refusal(call(undefined, 'GET', '/nowhere'))).toBe('401 TOKEN_MISSING');
    expect(await refusal(call(undefined, 'GET', '/node', undefined, { authorization: 'Bearer x' }))).toBe(
      '401 TOKEN_INVALID',
    );
    expect(await refusal(call('reader', 'POST', '/flows', yo))).toBe('403 RIGHT_MISSING');
  });

  it('keeps starting a flow apart from answering it, and names the right that is lacking', async () => {
    const { call, client, network, tokens, url } = await served();
    const holding = (...rights) => {
      const { secret, token } = createToken('holder', rights);
      tokens.push(token);
      const holder = createClient({ url, token: secret });
      onTestFinished(() => holder.close());
      return holder;
    };
    const lacks = async (attempt) => /lacks the right (.*)\. Ask/.exec((await failureOf(attempt)).message)?.[1];
    const run = await holding('start:*').start(ask, {});
    const sendAs = async (holder, type) => (await holder.flows.get(run.id)).send({ type, n: 1 });

    expect(await lacks(run.send({ type: 'first', n: 1 }))).toBe('send:test.ask');
    expect(await lacks(sendAs(holding('read', 'send:yo.send'), 'first'))).toBe('send:test.ask');
    expect(await lacks(holding('send:yo.send').flows.get(run.id))).toBe('read, start:test.ask or send:test.ask');
    for (const right of ['read', 'send:*']) expect(await lacks(holding(right).start(ask, {}))).toBe('start:test.ask');
    expect(await lacks(holding('send:*').attachments.add(new Uint8Array(1)))).toBe(
      'start:NAME, where NAME is that of any flow',
    );
    await sendAs(holding('send:test.ask'), 'first');
    await sendAs(holding('send:*'), 'second');
    expect(await run.result).toBe(2);

    await (
      await network.node('Bolt').start(sendYo, { to: ['Acme'] })
    ).result;
    const [responder] = (await client.flows.list({ name: 'yo.send.responder' })).flows;
    expect(await lacks(holding('start:yo.send').flows.get(responder.id))).toBe('read or send:yo.send.responder');

    const { paths } = await (await call('officer', 'GET', '/openapi.json')).json();
    expect(paths['/v1/flows/{id}/events'].post.description).toBe(
      'Needs the right send:NAME, where NAME is that of the flow.',
    );
  });

  it('refuses a misspelt field on every route of the vault', async () => {
    const { vault } = (await served()).client;
    const where = { $or: [{ message: 'Yo!' }, { $not: { 'sendr.name': 'Acme' } }] };
    const attempts = [
      ['where', () => vault.query('yo.Yo', { where })],
      ['where', () => vault.one('yo.Yo', { where })],
      ['where', () => vault.count('yo.Yo', { where })],
      ['where', () => vault.track('yo.Yo', { where }).next()],
      ['sort', () => vault.query('yo.Yo', { sort: ['message', '-sendr.name'] })],
      ['groupBy', () => vault.totals('yo.Yo', { groupBy: ['sendr.name'] })],
      ['sum', () => vault.totals('yo.Yo', { sum: 'sendr.name' })],
    ] as const;
    for (const [part, attempt] of attempts) {
      expect(await failureOf(attempt())).toMatchObject({
        code: 'QUERY_INVALID',
        message: `query.${part} names "sendr.name", which no yo.Yo has: the key "sendr" is not known. The nearest is "sender".`,
      });
    }
    expect(await vault.query('yo.Yo', { where: { 'sender.name': 'x' }, sort: ['-message'] })).toEqual({ states: [] });
  });

  it('refuses what is wrong with a problem document', async () => {
    const { call } = await served();
    const post = (body: unknown, path = '/flows') => refusal(call('admin', 'POST', path, body));
    expect(await post('{"flow":')).toBe('400 JSON_INVALID');
    expect(await post({ ...yo, clientID: 'a' })).toBe('400 JSON_MISMATCH');
    expect(await post({ ...yo, input: { to: 'Bolt' } })).toBe('400 INPUT_INVALID');
    expect(await post({ ...yo, input: { to: ['Bolt'], mesage: 'x' } })).toBe('400 INPUT_INVALID');
    expect(await post({ ...yo, version: 2 })).toBe('409 FLOW_VERSION_MISMATCH');
    expect(await post({ flow: 'test.inside', input: {} })).toBe('403 FLOW_NOT_STARTABLE');
    expect(await post({ flow: 'partiture.notary', input: {} })).toBe('404 FLOW_UNKNOWN');
    expect(await post({ type: 'yo.No' }, '/vault/query')).toBe('400 CONTRACT_UNKNOWN');
    expect(await post({ type: 'yo.Yo', wher: {} }, '/vault/query')).toBe('400 QUERY_INVALID');
    expect(await post({}, '/peers')).toBe('405 METHOD_NOT_ALLOWED');
    expect(await refusal(call('admin', 'GET', '/flows/x'))).toBe('404 FLOW_NOT_FOUND');
    expect(await refusal(call('admin', 'GET', '/flows?status=lost'))).toBe('400 QUERY_INVALID');
  });

  it('refuses an oversize body, whether or not it says its length', async () => {
    const { call, url, made, client } = await served();
    const text = JSON.stringify({ ...yo, input: { to: ['Bolt'], message: 'x'.repeat(5 << 20) } });
    expect(await refusal(call('admin', 'POST', '/flows', text))).toBe('413 BODY_TOO_LARGE');
    const headers = { authorization: `Bearer ${made.admin.secret}` };
    const chunked = { method: 'POST', headers, body: new Blob([text]).stream(), duplex: 'half' } as const;
    expect(await refusal(fetch(`${url}/v1/flows`, chunked))).toBe('413 BODY_TOO_LARGE');
    expect((await client.flows.list()).flows).toEqual([]);
  });

  it('keeps the text of an unexpected error for the log', async () => {
    const { call, logged } = await served({ peers: () => JSON.parse('secret') });
    const problem = await (await call('reader', 'GET', '/peers')).json();
    expect(JSON.stringify(problem)).not.toContain('secret');
    expect(logged).toMatchObject([{ errorId: problem.errorId, cause: expect.stringContaining('secret') }]);
  });

  it("describes each remote flow's input, and lets only listed origins call", async () => {
    const { call } = await served({ allowedOrigins: ['https://shop.example'] });
    const { schemas } = (await (await call('sender', 'GET', '/openapi.json')).json()).components;
    expect(schemas['yo.send.input']).toMatchObject({ required: ['to'], properties: { message: { default: 'Yo!' } } });
    expect(schemas).not.toHaveProperty(['test.inside.input']);
    const allowed = async (origin: string, method: string) =>
      (await call(undefined, method, '/node', undefined, { origin })).headers.get('access-control-allow-origin');
    for (const method of ['OPTIONS', 'GET']) {
      expect(await allowed('https://shop.example', method)).toBe('https://shop.example');
      expect(await allowed('https://other.example', method)).toBeNull();
    }
  });

  it('is not ready while it drains', async () => {
    const { call, client } = await served();
    const run = await client.start(ask, {});
    expect(await client.drain()).toMatchObject({ state: 'draining', running: 1 });
    expect(await refusal(call(undefined, 'GET', '/health/ready'))).toBe('503 NODE_DRAINING');
    expect(await refusal(call('admin', 'POST', '/flows', yo))).toBe('503 NODE_DRAINING');
    await run.kill();
    await vi.waitFor(async () => expect((await client.drain()).state).toBe('drained'), 30_000);
    await client.resume();
    expect((await call(undefined, 'GET', '/health/ready')).status).toBe(200);
  });
});

describe('a stream', () => {
  it('ends when its token is revoked', async () => {
    const { url, made, tokens } = await served({ heartbeatMs: 10 });
    const updates = createClient({ url, token: made.reader.secret }).vault.track('yo.Yo');
    await updates.next();
    tokens.splice(tokens.indexOf(made.reader.token), 1);
    expect((await failureOf(updates.next())).code).toBe('TOKEN_INVALID');
  });

  it('gives its place up when the client leaves', async () => {
    const { call, client } = await served({ streams: 1 });
    const { id } = await client.start(ask, {});
    await (
      await client.start(sendYo, { to: ['Bolt'] })
    ).result;
    for (const path of [`/flows/${id}/progress`, '/vault/updates?type=yo.Yo', '/flow-updates']) {
      await call('reader', 'HEAD', path);
      const open = await vi.waitUntil(() => call('reader', 'GET', path).then((each) => each.ok && each), 30_000);
      expect(await refusal(call('reader', 'GET', path))).toBe('429 TOO_MANY_STREAMS');
      await open.body.cancel();
    }
  });

  it('produces only as fast as it is read', async () => {
    let sent = 0;
    const options = { heartbeatMs: 60_000, authorise: async () => 0, problemOf: vi.fn(), onEnd: vi.fn() };
    const { body } = eventStream(async ({ send }) => {
      for (; sent < 1000; sent++) await send('page', 'x'.repeat(10_000));
    }, options);
    await new Promise(setImmediate);
    expect(sent).toBe(6);
    expect((await new Response(body).text()).match(/^event: page$/gm)).toHaveLength(1000);
    expect(options.onEnd).toHaveBeenCalledOnce();
  });
});
