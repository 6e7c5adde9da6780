import type { z } from 'zod';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { Stream } from './event-stream.js';
import type { Need, Token } from './tokens.js';

/** A request that has been let in, and checked against its route's schemas. */
export interface Call<Body, Query> {
  readonly token: Token;
  readonly body: Body;
  readonly query: Query;
  readonly lastEventId: string | undefined;
  /** A part of the path, by its name in braces. */
  readonly param: (name: string) => string;
  /** Answers with server-sent events, until `produce` ends, the client leaves or its token is revoked. */
  readonly stream: (produce: (stream: Stream) => Promise<void>) => Response;
}

/** One operation of the API. The server and its OpenAPI document are both made from these. */
export interface Route<Body = unknown, Query = unknown> {
  readonly method: 'GET' | 'POST' | 'DELETE';
  /** Below `/v1`, such as `/flows/{id}`. */
  readonly path: string;
  readonly summary: string;
  readonly needs: Need | 'nothing';
  /** Any token reaches the handler, which must ask for the right once it knows the flow, so that a refusal names it. */
  readonly perFlow?: true;
  /** A schema for JSON, or how many raw bytes it takes. */
  readonly body?: z.ZodType<Body> | { readonly maxBytes: number };
  readonly query?: z.ZodType<Query>;
  /** The schema of its JSON, or else its media type. */
  readonly gives: z.ZodType | string;
  readonly status?: 201;
  /** Gives a `Response`, or what to send as JSON. */
  handle(call: Call<Body, Query>): MaybePromise<unknown>;
}

/** Infers the types of a handler from its route's schemas. */
export function route<Body = Uint8Array, Query = undefined>(definition: Route<Body, Query>): Route {
  return definition;
}
