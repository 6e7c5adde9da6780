import { createParser, type EventSourceMessage } from 'eventsource-parser';
import { errorFromRecord, messageOf, PartitureError, quote, toPartitureError } from '../base/errors.js';
import { callDetached } from '../base/maybe-promise.js';
import { frozenCopy } from '../base/json.js';
import { REQUEST_NESTING, type Problem } from './protocol.js';

export interface ConnectionOptions {
  /** The node's base URL, without `/v1`. */
  readonly url: string;
  readonly token: string;
  readonly fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /**
   * Told when a stream loses the node, and with no error when it has it again. Streams reconnect by themselves. If it
   * throws or rejects, that stream ends with the error.
   */
  readonly onConnection?: (lost?: PartitureError) => void;
}

export interface RequestOptions {
  readonly query?: Readonly<Record<string, string | undefined>>;
  /** Bytes go as they are, and anything else as JSON. */
  readonly body?: unknown;
  readonly signal?: AbortSignal;
  readonly lastEventId?: string;
  /** Whether sending it twice does no harm. Default: only for GET. */
  readonly repeatable?: boolean;
}

/** Three of the server's heartbeats. */
const SILENCE_MS = 45_000;
const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 5_000;
export const PASSING_CODES: readonly string[] = [
  'NODE_UNREACHABLE',
  'NODE_STOPPED',
  'STORAGE_UNAVAILABLE',
  'STORAGE_CLOSED',
  'TOO_MANY_STREAMS',
  'STREAM_BEHIND',
];

function errorOfProblem({ type, title, status, detail, ...fields }: Problem): PartitureError {
  return errorFromRecord({ ...fields, message: detail });
}

export function pauseAfter(failures: number): number {
  return Math.min(FIRST_PAUSE_MS * 2 ** failures, LONGEST_PAUSE_MS) * (0.5 + Math.random() / 2);
}

export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', end);
      resolve();
    };
    const timer = setTimeout(end, ms);
    signal.addEventListener('abort', end);
  });
}

/** Requests to one node's API. Paths are those below `/v1`. */
export class Connection {
  readonly #options: ConnectionOptions;
  readonly #base: string;
  readonly #open = new Set<AbortController>();
  #closedWith: PartitureError | undefined;

  constructor(options: ConnectionOptions) {
    const { url, token } = options;
    if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
      throw new PartitureError('CONFIG_INVALID', `${quote(String(url))} is not a URL such as http://127.0.0.1:10201.`);
    if (typeof token !== 'string' || !/^[!-~]+$/.test(token.trim()))
      throw new PartitureError('CONFIG_INVALID', "A client needs a token, which the node's operator makes.");
    this.#options = options;
    this.#base = url.replace(/\/+$/, '');
  }

  /** A response that is not an error. */
  async request(method: string, path: string, options: RequestOptions = {}): Promise<Response> {
    const { query = {}, body, signal, lastEventId, repeatable = method === 'GET' } = options;
    if (this.#closedWith) throw this.#closedWith;
    const given = Object.entries(query).filter((entry): entry is [string, string] => entry[1] !== undefined);
    const url = `${this.#base}/v1${path}${given.length > 0 ? '?' : ''}${new URLSearchParams(given).toString()}`;
    const isBytes = body instanceof Uint8Array;
    const init = {
      method,
      signal,
      // `JSON.stringify` alone would turn NaN into null and a Map into {}.
      body:
        isBytes || body === undefined
          ? (body as Uint8Array<ArrayBuffer> | undefined)
          : JSON.stringify(frozenCopy(body, 'request', REQUEST_NESTING)),
      headers: {
        authorization: `Bearer ${this.#options.token.trim()}`,
        ...(body !== undefined && { 'content-type': isBytes ? 'application/octet-stream' : 'application/json' }),
        ...(lastEventId !== undefined && { 'last-event-id': lastEventId }),
      },
    };
    const send = async (): Promise<Response> => (this.#options.fetch ?? fetch)(url, init);
    // A connection that was kept alive may turn out closed, such as by a restart of the node.
    const response = await this.reach(repeatable ? send().catch(send).catch(send) : send());
    if (response.ok) return response;
    const problem = (await response.json().catch(() => undefined)) as Problem | undefined;
    if (typeof problem?.code === 'string') throw errorOfProblem(problem);
    if (response.status === 414 || response.status === 431) {
      const message = `The URL or headers of this request are too long for ${this.#base}. Check its ids and cursor. A long filter needs a newer node.`;
      throw new PartitureError('REQUEST_TOO_LONG', message);
    }
    const answer = `${this.#base} answered with the status ${response.status}, and not as a node does. Check the URL.`;
    throw new PartitureError(response.status >= 500 ? 'NODE_UNREACHABLE' : 'RESPONSE_INVALID', answer);
  }

  async json<Result>(method: string, path: string, options?: RequestOptions): Promise<Result> {
    const response = await this.request(method, path, options);
    if (response.headers.get('content-type')?.includes('json')) return this.reach(response.json() as Promise<Result>);
    await response.body?.cancel();
    throw new PartitureError('RESPONSE_INVALID', `${this.#base} did not answer in JSON. Check the URL.`);
  }

  /** Gives a failure of the network its code. */
  reach<Result>(work: Promise<Result>): Promise<Result> {
    return work.catch((cause: unknown) => {
      const reason = messageOf((cause as Error | undefined)?.cause ?? cause);
      const message = `The node at ${this.#base} cannot be reached (${reason}). Check that it is running.`;
      throw new PartitureError('NODE_UNREACHABLE', message, { cause });
    });
  }

  /**
   * Server-sent events, across lost connections and restarts of the node, until the reader leaves or is refused. With a
   * body they are asked for by POST.
   */
  async *events(path: string, options: RequestOptions = {}): AsyncGenerator<{ event?: string; data: unknown }, never> {
    let { lastEventId } = options;
    const stop = new AbortController();
    const leave = (): void => stop.abort(options.signal?.reason);
    const tell = (...lost: [PartitureError?]): void =>
      callDetached(
        () => this.#options.onConnection?.(...lost),
        (thrown) => stop.abort(toPartitureError(thrown)),
      );
    options.signal?.throwIfAborted();
    options.signal?.addEventListener('abort', leave);
    this.#open.add(stop);
    try {
      for (let failures = 0; ; failures++) {
        try {
          for await (const { id, event, data } of this.#read(path, { ...options, lastEventId }, stop.signal)) {
            if (event === 'problem') throw errorOfProblem(JSON.parse(data) as Problem);
            if (failures > 0) tell();
            failures = 0;
            lastEventId = id ?? lastEventId;
            yield { event, data: JSON.parse(data) };
            stop.signal.throwIfAborted();
          }
        } catch (thrown) {
          stop.signal.throwIfAborted();
          if (!(thrown instanceof PartitureError) || !PASSING_CODES.includes(thrown.code)) throw thrown;
          if (failures === 0) tell(thrown);
        }
        await pause(pauseAfter(failures), stop.signal);
        stop.signal.throwIfAborted();
      }
    } finally {
      options.signal?.removeEventListener('abort', leave);
      this.#open.delete(stop);
    }
  }

  close(): void {
    this.#closedWith = new PartitureError('CLIENT_CLOSED', 'The client was closed. Its flows go on at the node.');
    for (const stream of this.#open) stream.abort(this.#closedWith);
  }

  /** One connection. It reads only when asked, so that a slow reader slows the server and fills no memory. */
  async *#read(path: string, options: RequestOptions, stop: AbortSignal): AsyncGenerator<EventSourceMessage> {
    const attempt = new AbortController();
    const cut = (): void => attempt.abort();
    const inTime = <Result>(work: Promise<Result>): Promise<Result> => {
      const timer = setTimeout(cut, SILENCE_MS);
      return work.finally(() => clearTimeout(timer));
    };
    stop.addEventListener('abort', cut);
    try {
      const method = options.body === undefined ? 'GET' : 'POST';
      const { body, headers } = await inTime(
        this.request(method, path, { ...options, repeatable: true, signal: attempt.signal }),
      );
      if (!body || !headers.get('content-type')?.startsWith('text/event-stream'))
        throw new PartitureError('RESPONSE_INVALID', `${this.#base} did not answer with events. Check the URL.`);
      const reader = body.pipeThrough(new TextDecoderStream(), { signal: attempt.signal }).getReader();
      const messages: EventSourceMessage[] = [];
      const parser = createParser({ onEvent: (message) => messages.push(message) });
      for (;;) {
        const { done, value } = await inTime(this.reach(reader.read()));
        if (done) throw new PartitureError('NODE_UNREACHABLE', `The node at ${this.#base} closed the connection.`);
        parser.feed(value);
        yield* messages.splice(0);
      }
    } finally {
      stop.removeEventListener('abort', cut);
      cut();
    }
  }
}
