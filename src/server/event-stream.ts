import type { Problem } from '../client/protocol.js';

export interface Stream {
  /** Aborts when the stream is over, for whichever reason. */
  readonly signal: AbortSignal;
  /** Resolves when the client has room for more, so that a slow one fills no memory. */
  readonly send: (event: string, data: unknown, id?: string) => Promise<void>;
}

interface StreamOptions {
  readonly heartbeatMs: number;
  /** Throws if the client may no longer read. */
  readonly authorise: () => Promise<unknown>;
  readonly problemOf: (thrown: unknown) => Problem;
  readonly onEnd: () => void;
}

const BUFFERED_BYTES = 64 * 1024;

/** Server-sent events. An error after the headers have gone is the last event, `problem`. */
export function eventStream(produce: (stream: Stream) => Promise<void>, options: StreamOptions): Response {
  const over = new AbortController();
  const waiting: (() => void)[] = [];
  const makeRoom = (): void => waiting.splice(0).forEach((resolve) => resolve());
  const finish = (): void => {
    over.abort();
    makeRoom();
    options.onEnd();
  };

  function start(controller: ReadableStreamDefaultController<Uint8Array>): void {
    const hasRoom = (): boolean => over.signal.aborted || (controller.desiredSize ?? 0) > 0;
    const write = (text: string): void => void (over.signal.aborted || controller.enqueue(Buffer.from(text)));
    const writeEvent = (event: string, data: unknown, id?: string): void =>
      write(`event: ${event}\n${id === undefined ? '' : `id: ${id}\n`}data: ${JSON.stringify(data)}\n\n`);
    const close = (): void => {
      if (over.signal.aborted) return;
      controller.close();
      finish();
    };
    const fail = (thrown: unknown): void => {
      if (!over.signal.aborted) writeEvent('problem', options.problemOf(thrown));
      close();
    };
    const beat = (): void => void options.authorise().then(() => hasRoom() && write(':\n\n'), fail);
    const heartbeat = setInterval(beat, options.heartbeatMs).unref();
    over.signal.addEventListener('abort', () => clearInterval(heartbeat));
    const send: Stream['send'] = async (event, data, id) => {
      writeEvent(event, data, id);
      while (!hasRoom()) await new Promise<void>((resolve) => waiting.push(resolve));
      over.signal.throwIfAborted();
    };
    write('retry: 1000\n\n');
    produce({ signal: over.signal, send }).then(close, fail);
  }

  const body = new ReadableStream<Uint8Array>(
    { start, pull: makeRoom, cancel: () => void (over.signal.aborted || finish()) },
    new ByteLengthQueuingStrategy({ highWaterMark: BUFFERED_BYTES }),
  );
  return new Response(body, {
    headers: { 'content-type': 'text/event-stream', 'x-accel-buffering': 'no' },
  });
}
