import type { HttpBindings } from '@hono/node-server';
import { Hono, type Context } from 'hono';
import { cors } from 'hono/cors';
import { Registry } from 'prom-client';
import { z } from 'zod';
import { parseJsonInput } from '../base/input/json-input.js';
import { requireNow } from '../base/maybe-promise.js';
import { neverFailing } from '../node/ports/logger.js';
import { PartitureError, quote } from '../base/errors.js';
import type { MaybePromise } from '../base/maybe-promise.js';
import { parseNow } from '../base/schema.js';
import type { Node } from '../node/node.js';
import type { Logger } from '../node/ports/logger.js';
import { defaultLogger } from '../node/system.js';
import { eventStream } from './event-stream.js';
import { createMetrics } from './metrics.js';
import { openApiDocument } from './openapi/document.js';
import { problemOf, problemResponse } from './problem.js';
import { route, type Call, type Route } from './route.js';
import { flowRoutes } from './routes/flows.js';
import { ledgerRoutes } from './routes/ledger.js';
import { operationRoutes, type NodeParts } from './routes/operations.js';
import { vaultRoutes } from './routes/vault.js';
import { authenticate, requireRight, type Token } from './tokens.js';
import { healingRoutes } from './routes/healing.js';

export interface ApiOptions extends NodeParts {
  /** A function is asked at each request and each heartbeat, so that tokens can be added and revoked. */
  readonly tokens: readonly Token[] | (() => MaybePromise<readonly Token[]>);
  readonly logger?: Logger;
  /** The origins of web pages that may call the API. Default: none but its own. */
  readonly allowedOrigins?: readonly string[];
  /** The size of a JSON body. Default: 4 MiB. */
  readonly bodyBytes?: number;
  /** Streams open at once. Default: 10,000. */
  readonly streams?: number;
  /** @internal How often a stream shows that it is alive, and checks its token again. Default: 15 s. */
  readonly heartbeatMs?: number;
  /** @internal Where the node's metrics go, to be served together with others. */
  readonly registry?: Registry;
}

const ANYONE: Token = { name: 'anyone', hash: '', rights: [] };

/** A caller that is cut off while it sends sees a broken connection and not the refusal, so this much more is discarded. */
const DISCARDED_BYTES = 128 * 1024 * 1024;

/** Counts as it reads, since a body need not say its length. */
async function readBody(c: Context, maxBytes: number): Promise<Buffer> {
  const tooLarge = (): PartitureError =>
    new PartitureError('BODY_TOO_LARGE', `The body is over ${maxBytes} bytes. Send less, or raise the node's limit.`);
  const length = c.req.header('content-length');
  if (Number(length) > maxBytes + DISCARDED_BYTES) throw tooLarge();
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  try {
    // Cancelling the body would cut the connection before the refusal is sent.
    for await (const chunk of (c.req.raw.body?.values({ preventCancel: true }) ?? []) as AsyncIterable<Uint8Array>) {
      bytes += chunk.length;
      if (bytes <= maxBytes) chunks.push(chunk);
      else if (bytes > maxBytes + DISCARDED_BYTES) break;
    }
  } catch (cause) {
    throw new PartitureError('BODY_INVALID', 'The body was cut short. Send the request again.', { cause });
  }
  if (bytes > maxBytes) throw tooLarge();
  return Buffer.concat(chunks);
}

async function bodyOf(c: Context, { body }: Route, maxJsonBytes: number): Promise<unknown> {
  if (!body) return undefined;
  if ('maxBytes' in body) return readBody(c, body.maxBytes);
  const bytes = await readBody(c, maxJsonBytes);
  return parseJsonInput(bytes.length > 0 ? bytes : '{}', 'body', body);
}

function queryOf(c: Context, { query }: Route): unknown {
  if (!query) return undefined;
  // A repeated parameter is a list, as one with commas is.
  const given = Object.entries(c.req.queries()).map(([name, values]) => [name, values.join(',')]);
  return parseNow(query, Object.fromEntries(given), { name: 'query', code: 'QUERY_INVALID' });
}

/** The rest of a body that was too large must not be read as the next request. HTTP/2 needs no such header, and bans it. */
function closeIfUnread(c: Context, response: Response): void {
  const { incoming } = (c.env ?? {}) as Partial<HttpBindings>;
  if (response.status === 413 && incoming?.httpVersionMajor === 1) response.headers.set('connection', 'close');
}

/** What is served beside a node's own routes. */
interface Extension {
  /** Further routes under `/v1`, which are guarded, measured and documented like the others. */
  readonly routes: readonly Route[];
  /** Static pages outside `/v1`, which need no token. */
  readonly pages: Hono;
}

/** A node's HTTP API, under `/v1`, as a Hono app. */
export function createHttpApp(node: Node, options: ApiOptions, extension: Extension): Hono {
  const { tokens, peers, allowedOrigins = [], registry = new Registry() } = options;
  const { bodyBytes = 4 * 1024 * 1024, streams = 10_000, heartbeatMs = 15_000 } = options;
  const logger = neverFailing(options.logger ?? defaultLogger);
  const parts: NodeParts = { ...options, peers: peers && (() => requireNow(peers(), 'The option peers')) };
  const metrics = createMetrics(node, parts, registry);
  const routes: Route[] = [
    ...flowRoutes(node),
    ...vaultRoutes(node),
    ...ledgerRoutes(node),
    ...operationRoutes(node, parts),
    ...healingRoutes(node),
    ...extension.routes,
    metrics.route,
    route({
      method: 'GET',
      path: '/openapi.json',
      summary: 'This document',
      needs: ['read', 'start', 'send'],
      gives: z.looseObject({}),
      handle: () => openApiDocument(routes, node.installed),
    }),
  ];
  let openStreams = 0;

  async function admit(c: Context, needs: Route['needs'] | 'token'): Promise<Token> {
    if (needs === 'nothing') return ANYONE;
    const token = authenticate(c.req.header('authorization'), typeof tokens === 'function' ? await tokens() : tokens);
    if (needs !== 'token') requireRight(token, needs);
    return token;
  }

  function streamTo(c: Context, { needs }: Route): Call<unknown, unknown>['stream'] {
    return (produce) => {
      // Nobody would read or cancel the body of an answer to HEAD, or to a client that has left.
      if (c.req.method === 'HEAD' || c.req.raw.signal.aborted)
        return new Response(null, { headers: { 'content-type': 'text/event-stream' } });
      if (openStreams >= streams)
        throw new PartitureError('TOO_MANY_STREAMS', `${streams} streams are open. Close some, or raise api.streams.`);
      metrics.streams.set(++openStreams);
      return eventStream(produce, {
        heartbeatMs,
        authorise: () => admit(c, needs),
        problemOf: (thrown) => problemOf(thrown, logger),
        onEnd: () => metrics.streams.set(--openStreams),
      });
    };
  }

  async function answer(c: Context, each: Route): Promise<Response> {
    const token = await admit(c, each.perFlow ? 'token' : each.needs);
    const result = await each.handle({
      token,
      body: await bodyOf(c, each, bodyBytes),
      query: queryOf(c, each),
      lastEventId: c.req.header('last-event-id') || undefined,
      param: (name) => c.req.param(name) ?? '',
      stream: streamTo(c, each),
    });
    const isIntervention = each.method !== 'GET' && (each.needs[0] === 'admin' || each.path.endsWith('/events'));
    if (isIntervention)
      logger.info(
        { token: token.name, method: each.method, route: each.path, flowId: c.req.param('id') },
        'An operator acted.',
      );
    return result instanceof Response ? result : Response.json(result, { status: each.status ?? 200 });
  }

  function serve(path: string, respond: (c: Context) => Promise<Response>): (c: Context) => Promise<Response> {
    return async (c) => {
      const stopTimer = metrics.requests.startTimer({ method: c.req.method, route: path });
      const response = await respond(c).catch((thrown: unknown) => problemResponse(problemOf(thrown, logger)));
      stopTimer({ status: response.status });
      response.headers.set('cache-control', 'no-store');
      response.headers.set('x-content-type-options', 'nosniff');
      closeIfUnread(c, response);
      return response;
    };
  }

  const app = new Hono().route('/', extension.pages);
  const patternOf = (path: string): string => `/v1${path.replace(/\{(\w+)\}/g, ':$1')}`;
  if (allowedOrigins.length > 0) app.use('/v1/*', cors({ origin: [...allowedOrigins], maxAge: 600 }));
  for (const each of routes)
    app.on(
      each.method,
      patternOf(each.path),
      serve(each.path, (c) => answer(c, each)),
    );
  for (const path of new Set(routes.map((each) => each.path))) {
    const allow = routes.flatMap((each) => (each.path === path ? [each.method] : [])).join(', ');
    const wrongMethod = async (c: Context): Promise<Response> => {
      await admit(c, 'token');
      const error = new PartitureError('METHOD_NOT_ALLOWED', `/v1${path} takes ${allow}, not ${c.req.method}.`);
      return problemResponse(problemOf(error, logger), { allow });
    };
    app.all(patternOf(path), serve(path, wrongMethod));
  }
  const unknown = serve('unknown', async (c) => {
    await admit(c, 'token');
    throw new PartitureError('ROUTE_NOT_FOUND', `There is no route ${quote(c.req.path)}. See /v1/openapi.json.`);
  });
  return app.all('/v1/*', unknown).notFound(unknown);
}
