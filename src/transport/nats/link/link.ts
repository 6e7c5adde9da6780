import type { ConsumerMessages, JetStreamClient, JetStreamManager, JsMsg } from '@nats-io/jetstream';
import type { NatsConnection, NodeConnectionOptions } from '@nats-io/transport-node';
import { PartitureError } from '../../../base/errors.js';
import type { PublicKey } from '../../../ledger/keys/keys.js';
import { readServerInfo } from './server-info.js';
import type { Library } from './library.js';
import type { NatsCredentials, Server, Settings } from '../options.js';
import { WriteThrottle } from './write-throttle.js';
import { CONSUMER, ensureStream } from './stream.js';
import type { Subjects } from '../subjects.js';

const REQUEST_TIMEOUT_MS = 5_000;

/** A request for messages lasts briefly, because a frozen worker swallows messages for as long as its request does. */
const PULL = { max_messages: 128, expires: 2_000, idle_heartbeat: 1_000 };
const SIGNS_OF_LOSS = ['consumer_deleted', 'no_responders'];

/**
 * The link is lost after so many heartbeat intervals with no word from the consumer. They are counted here, because the
 * client library measures them on the wall clock, and so misses a loss for as long as that clock was set back.
 */
const SILENT_HEARTBEATS = 3;
const SIGNS_OF_LIFE = ['heartbeat', 'discard'];

const LARGEST_MESSAGE_BYTES = 256 * 1024;

export interface LinkOptions {
  readonly library: Library;
  readonly settings: Settings;
  readonly subjects: Subjects;
  readonly me: PublicKey;
  onMessage(link: Link, message: JsMsg): void;
  onGreeting(subject: string, data: Uint8Array): void;
  /** The server refused a message, and keeps the connection open. */
  onRefusal(subject: string): void;
}

function loginOf({ core }: Library, credentials: NatsCredentials | undefined): NodeConnectionOptions {
  if (!credentials || 'token' in credentials) return { ...credentials };
  if ('user' in credentials) return { user: credentials.user, pass: credentials.password };
  if ('creds' in credentials) return { authenticator: core.credsAuthenticator(Buffer.from(credentials.creds)) };
  return { authenticator: core.nkeyAuthenticator(Buffer.from(credentials.nkeySeed.trim())) };
}

/** One connection to one server. Whatever goes wrong ends it, and the next one sets everything up again. */
export class Link {
  readonly #options: LinkOptions;
  readonly #connection: NatsConnection;
  readonly #client: JetStreamClient;
  readonly #manager: Promise<JetStreamManager>;
  readonly #throttle: WriteThrottle;
  readonly #stream: string;
  #messages: ConsumerMessages | undefined;
  #fault: unknown;
  #silence = 0;

  private constructor(options: LinkOptions, connection: NatsConnection) {
    const { jetstream, jetstreamManager } = options.library.jetstream;
    this.#options = options;
    this.#connection = connection;
    this.#client = jetstream(connection, { timeout: REQUEST_TIMEOUT_MS });
    this.#manager = jetstreamManager(connection, { timeout: REQUEST_TIMEOUT_MS, checkAPI: false });
    this.#throttle = new WriteThrottle(connection);
    this.#stream = options.subjects.stream(options.me);
  }

  static async dial(options: LinkOptions, { name, host, port, tls }: Server): Promise<Link> {
    const greeting = await readServerInfo({ host, port }, REQUEST_TIMEOUT_MS);
    // In TLS 1.3 the server's refusal may be overtaken by its reset, which would pass for an outage.
    if (greeting.includes('"tls_verify":true') && !tls?.cert) {
      const message = `The NATS server ${name} asks for a client certificate. Give cert and key in the tls option.`;
      throw new PartitureError('BROKER_TLS_FAILED', message);
    }
    const connection = await options.library.core.connect({
      ...loginOf(options.library, options.settings.credentials),
      servers: name,
      // Without the host, a certificate for an IP address would be checked against "localhost".
      ...(tls && { tls: { ...tls, host } as NodeConnectionOptions['tls'] }),
      inboxPrefix: `_INBOX.${options.me}`,
      timeout: REQUEST_TIMEOUT_MS,
      reconnect: false,
      ignoreClusterUpdates: true,
      noAsyncTraces: true,
    });
    return new Link(options, connection);
  }

  /** Half of the server's limit at most, since a fetched piece comes back in base64. */
  get messageBytes(): number {
    const limit = this.#connection.info?.max_payload ?? Infinity;
    return Math.max(1024, Math.min(LARGEST_MESSAGE_BYTES, Math.floor(limit / 2)));
  }

  async listen(): Promise<void> {
    const { subjects, me, settings } = this.#options;
    this.#connection.subscribe(subjects.of('hello', me, '*'), {
      callback: (error, message) => {
        if (error) void this.close(error);
        else this.#options.onGreeting(message.subject, message.data);
      },
    });
    void this.#watchRefusals();
    const isCluster = this.#connection.info?.cluster !== undefined;
    await ensureStream(await this.#manager, subjects, me, settings.stream, isCluster);
    const consumer = await this.#client.consumers.get(this.#stream, CONSUMER);
    // A server may limit this, and then answers a larger request with nothing.
    const { max_batch: allowed } = (await consumer.info(true)).config;
    const pull = { ...PULL, max_messages: Math.min(PULL.max_messages, allowed || Infinity) };
    const callback = (message: JsMsg): void => {
      this.#silence = 0;
      this.#options.onMessage(this, message);
    };
    const messages = await consumer.consume({ ...pull, callback });
    this.#messages = messages;
    const watch = async (): Promise<unknown> => {
      for await (const { type } of messages.status()) {
        if (SIGNS_OF_LOSS.includes(type)) return new Error(type);
        if (SIGNS_OF_LIFE.includes(type)) this.#silence = 0;
      }
      return messages.closed();
    };
    const lost = (fault: unknown): unknown => this.#messages && this.close(fault);
    void watch().then(lost, lost);
    const counter = setInterval(() => {
      if (++this.#silence > SILENT_HEARTBEATS) lost(new Error('heartbeats missed'));
    }, PULL.idle_heartbeat);
    void this.#connection.closed().then(() => clearInterval(counter));
  }

  /** Nothing waits for an answer to an acknowledgement or a greeting, so a refusal of one shows only here. */
  async #watchRefusals(): Promise<void> {
    const { PermissionViolationError } = this.#options.library.core;
    for await (const status of this.#connection.status()) {
      const error = status.type === 'error' && status.error;
      if (error instanceof PermissionViolationError && error.operation === 'publish')
        this.#options.onRefusal(error.subject);
    }
  }

  /** The broker gives what comes from now on to the member's other workers. */
  stopListening(): void {
    const messages = this.#messages;
    this.#messages = undefined;
    messages?.stop();
  }

  /** Resolves with the reason, once the link has ended. */
  async ended(): Promise<unknown> {
    return (await this.#connection.closed()) ?? this.#fault ?? new Error('connection closed');
  }

  /** Resolves once the addressee's stream has it. */
  async store(subject: string, data: Uint8Array): Promise<void> {
    await this.#throttle.run(subject.length + data.length, () => this.#client.publish(subject, data, { retries: 1 }));
  }

  /** Reaches those who listen now. */
  announce(subject: string, data: Uint8Array): void {
    if (!this.#connection.isClosed()) this.#connection.publish(subject, data);
  }

  /** Resolves once the server has read all that was sent, or the link has ended. */
  async flush(): Promise<void> {
    await Promise.race([this.#connection.flush().catch(() => undefined), this.#connection.closed()]);
  }

  async fetch(subject: string): Promise<{ seq: number; data: Uint8Array } | null> {
    return (await this.#manager).streams.getMessage(this.#stream, { last_by_subj: subject });
  }

  async remove(seq: number): Promise<void> {
    await (await this.#manager).streams.deleteMessage(this.#stream, seq, false);
  }

  /** On a link that has ended this does nothing, and the broker delivers the message again. */
  acknowledge(message: JsMsg): void {
    if (!this.#connection.isClosed()) message.ack();
  }

  async close(fault?: unknown): Promise<void> {
    this.#fault ??= fault;
    await this.#connection.close();
  }
}
