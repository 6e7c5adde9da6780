import type { NatsConnection } from '@nats-io/transport-node';

/** The server is asked to confirm after so many bytes, and nothing is added while the larger number is unconfirmed. */
const PING_BYTES = 128 * 1024;
const UNREAD_BYTES = 512 * 1024;

/**
 * Writes messages in order, and no faster than the server reads them. The client library would queue any amount, and
 * requests for messages would wait behind that until the link counted as lost: a large frame would never get through.
 */
export class WriteThrottle {
  readonly #connection: NatsConnection;
  #waiting: (() => void)[] = [];
  #next = 0;
  #unpinged = 0;
  #unread = 0;

  constructor(connection: NatsConnection) {
    this.#connection = connection;
    // What still waits then fails at once.
    void connection.closed().then(() => this.#release(Infinity));
  }

  /** Calls `write`, which writes so many bytes, when its turn has come. */
  run<Result>(bytes: number, write: () => Promise<Result>): Promise<Result> {
    return new Promise((resolve) => {
      this.#waiting.push(() => {
        resolve(write());
        this.#wrote(bytes);
      });
      this.#release(0);
    });
  }

  #wrote(bytes: number): void {
    this.#unread += bytes;
    const unpinged = (this.#unpinged += bytes);
    if (unpinged < PING_BYTES) return;
    this.#unpinged = 0;
    const release = (): void => this.#release(unpinged);
    this.#connection.flush().then(release, release);
  }

  #release(bytes: number): void {
    this.#unread -= bytes;
    while (this.#unread < UNREAD_BYTES && this.#next < this.#waiting.length) this.#waiting[this.#next++]?.();
    // Taking them off one by one would copy a long queue each time.
    if (2 * this.#next >= this.#waiting.length) [this.#waiting, this.#next] = [this.#waiting.slice(this.#next), 0];
  }
}
