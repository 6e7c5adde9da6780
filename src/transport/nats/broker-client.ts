import { setMaxListeners } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { defined } from '../../base/assert.js';
import type { PartitureError } from '../../base/errors.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { NetworkMap } from '../../ledger/network/network-map.js';
import type { Endpoint } from '../../node/ports/transport.js';
import { ConnectionLog } from '../connection-log.js';
import type { Context } from './context.js';
import { brokerFault, refusal } from './faults.js';
import { Presence } from './presence.js';
import { Inbox } from './inbox.js';
import { loadLibrary } from './link/library.js';
import { Link, type LinkOptions } from './link/link.js';
import type { Server, Settings } from './options.js';
import { Outbox } from './outbox.js';
import { Sealer } from './sealing/sealer.js';
import { Subjects } from './subjects.js';

const FIRST_REDIAL_MS = 100;
const MAX_REDIAL_MS = 2_000;
const FAREWELL_MS = 1_000;

/** An open transport. It keeps one link to the broker up, trying the servers in turn. */
export class BrokerClient implements Context {
  readonly me: PublicKey;
  readonly sealer: Sealer;
  readonly subjects: Subjects;
  readonly outbox: Outbox;
  readonly #settings: Settings;
  readonly #inbox = new Inbox(this);
  readonly #presence = new Presence(this);
  readonly #log: ConnectionLog;
  readonly #closing = new AbortController();
  #latest: { readonly link: Link; readonly server: Server; isUp: boolean } | undefined;
  #nextServer: number;
  #running: Promise<unknown> | undefined;

  constructor(
    readonly endpoint: Endpoint,
    settings: Settings,
  ) {
    this.me = endpoint.identity.party.key;
    this.sealer = new Sealer(endpoint.identity, endpoint.network);
    this.subjects = new Subjects(endpoint.network.id);
    this.outbox = new Outbox(this, (peer) => this.#presence.hint(peer));
    this.#settings = settings;
    this.#log = new ConnectionLog(endpoint.logger, Date);
    this.#nextServer = Math.floor(Math.random() * settings.servers.length);
    setMaxListeners(0, this.#closing.signal);
  }

  get server(): string | undefined {
    return this.link() && this.#latest?.server.name;
  }

  link(): Link | undefined {
    return this.#latest?.isUp && !this.isClosed() ? this.#latest.link : undefined;
  }

  isClosed(): boolean {
    return this.#closing.signal.aborted;
  }

  pause(delayMs: number): Promise<void> {
    return setTimeout(delayMs, undefined, { signal: this.#closing.signal }).catch(() => undefined);
  }

  report(peer: PublicKey, fault: PartitureError): void {
    this.#log.fault(this.sealer.network.memberByKey(peer)?.party ?? { remoteAddress: this.server }, fault);
  }

  /** Rejects for a fault that needs an operator. A broker that is merely away is tried again in the background. */
  open(): Promise<void> {
    const opening = loadLibrary().then(async (library) => {
      const options: LinkOptions = {
        library,
        settings: this.#settings,
        subjects: this.subjects,
        me: this.me,
        onMessage: (link, message) => this.#inbox.take(link, message),
        onGreeting: (subject, data) => this.#presence.take(subject, data),
        onRefusal: (subject) => {
          const server = this.server;
          // While a link is being set up, a refusal fails that, and is reported as its fault.
          if (server)
            this.#log.fault({ remoteAddress: server }, refusal(server, subject, this.subjects.stream(this.me)));
        },
      };
      const faults = await this.#connect(options);
      if (!this.link() && faults[0] && faults.every(({ code }) => code !== 'BROKER_UNREACHABLE')) throw faults[0];
      return options;
    });
    this.#running = opening.then(
      (options) => this.#keepUp(options),
      () => undefined,
    );
    return opening.then(() => undefined);
  }

  setNetwork(network: NetworkMap): void {
    const before = this.sealer.network;
    this.sealer.network = network;
    for (const { party, boxKey } of network.members) {
      if (!before.memberByKey(this.me) || before.memberByKey(party.key)?.boxKey !== boxKey)
        this.#presence.greet(party.key);
    }
  }

  async close(): Promise<void> {
    const link = this.link();
    link?.stopListening();
    // What this process took and did not commit is sent again at once, for the workers that remain.
    for (const { party } of this.sealer.network.members) this.#presence.greet(party.key);
    this.#closing.abort();
    // The node's last acknowledgements spare its peers from sending again.
    if (link) await Promise.race([link.flush(), setTimeout(FAREWELL_MS, undefined, { ref: false })]);
    await this.#latest?.link.close();
    await this.#running;
  }

  async #keepUp(options: LinkOptions): Promise<void> {
    for (let delayMs = FIRST_REDIAL_MS; !this.isClosed(); delayMs = Math.min(delayMs * 2, MAX_REDIAL_MS)) {
      const latest = this.#latest;
      if (latest?.isUp) {
        const reason = await latest.link.ended();
        latest.isUp = false;
        this.#fault(latest.server, reason);
        delayMs = FIRST_REDIAL_MS;
      }
      await this.pause(delayMs * (0.5 + Math.random() / 2));
      await this.#connect(options);
    }
  }

  /** Tries each server once, until one serves. Gives the faults of those that did not. */
  async #connect(options: LinkOptions): Promise<PartitureError[]> {
    const { servers } = this.#settings;
    const faults: PartitureError[] = [];
    while (faults.length < servers.length && !this.isClosed()) {
      const server = defined(servers[this.#nextServer++ % servers.length], 'the next server');
      let link: Link | undefined;
      try {
        link = await Link.dial(options, server);
        const latest = (this.#latest = { link, server, isUp: false as boolean });
        if (this.isClosed()) throw new Error('The transport is closed.');
        await link.listen();
        latest.isUp = true;
        this.endpoint.logger.info({ code: 'BROKER_CONNECTED', server: server.name }, 'Connected to the broker.');
        for (const { party } of this.sealer.network.members) this.#presence.greet(party.key);
        await link.flush();
        break;
      } catch (thrown) {
        await link?.close(thrown);
        faults.push(this.#fault(server, link ? await link.ended() : thrown));
      }
    }
    return this.isClosed() ? [] : faults;
  }

  #fault(server: Server, thrown: unknown): PartitureError {
    const fault = brokerFault(server.name, thrown);
    if (!this.isClosed()) this.#log.fault({ remoteAddress: server.name }, fault);
    return fault;
  }
}
