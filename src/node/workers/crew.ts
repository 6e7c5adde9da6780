import type { PublicKey } from '../../ledger/keys/keys.js';
import { sha256 } from '../../base/platform.js';
import { Alarm } from '../time/alarm.js';
import type { Engine } from '../flows/engine.js';
import type { Taken } from '../../runtime/live-flow.js';
import type { Inbound } from '../messaging/inbound.js';
import type { Node } from '../node.js';
import { retryAfterInstallation } from '../flows/operations.js';
import { shardOf, type WorkerStore } from '../ports/workers.js';
import type { Retention } from '../flows/retention.js';
import { acknowledgementLine, encodeFrame, senderOf } from '../../runtime/sessions/wire.js';
import { Calls } from './calls.js';
import { Draining } from './draining.js';
import { EarlyMessages } from './early-messages.js';
import { every } from './interval.js';
import { Mail, type Message } from './mail.js';
import { Membership } from './membership.js';
import { NewsDesk } from './news.js';
import { beside, Shards } from './shards.js';

/** How often a worker looks for what lost notices would have told it. */
const CATCH_UP_MS = 5_000;

/** All that a process does because it is one of several that run its node. */
export class Crew {
  readonly shards = new Shards();
  readonly early = new EarlyMessages();
  readonly calls: Calls;
  readonly draining: Draining;
  readonly #mail: Mail;
  readonly #news: NewsDesk;
  readonly #membership: Membership;
  readonly #loading: Alarm;
  readonly #catchingUp: Alarm;
  #stopTicking: (() => void) | undefined;
  #leases = '';

  constructor(
    private readonly engine: Engine,
    private readonly store: WorkerStore,
    private readonly parts: { readonly inbound: Inbound; readonly retention: Retention },
  ) {
    const { environment } = engine.shared;
    const { shards } = this;
    const mail = new Mail(environment, store, shards, {
      message: (message) => this.#receive(message),
      notice: (notice) => {
        if (notice.kind === 'news') this.#news.hear(notice).catch(() => this.#catchingUp.set(0));
        else this.#membership.refresh();
      },
    });
    this.#mail = mail;
    this.#news = new NewsDesk(engine, shards, mail);
    this.calls = new Calls(engine, shards, mail, store.leaseMs);
    this.draining = new Draining(engine, shards, (othersToo) =>
      othersToo ? mail.announce({ kind: 'roster' }) : this.#membership.refresh(),
    );
    this.#loading = new Alarm(environment, () => this.#load());
    this.#catchingUp = new Alarm(environment, () => this.#news.catchUp(false).then(() => undefined));
    this.#membership = new Membership(environment, store, {
      get shards() {
        return shards.list;
      },
      get outboxId() {
        return engine.courier.lastId;
      },
      report: () => this.draining.report(),
      renewed: (roster, report) => {
        // A worker that has come or gone may have committed what nobody was told of.
        if (roster.leases.join() !== this.#leases) this.#catchingUp.set(0);
        this.#leases = roster.leases.join();
        this.draining.renewed(roster, report);
        mail.check();
      },
      keepOnly: async (kept) => {
        // A worker that has lost its lease keeps none, and can commit nothing.
        if (kept.length > 0) {
          engine.crashes.handOver(shards.list.filter((shard) => !kept.includes(shard)));
          await engine.committer.flushed();
        }
        await this.#run(kept, 0);
      },
      takeUp: async (held, afterOutboxId) => {
        // The last worker of these shards may have deleted flows that this one would otherwise run again.
        await parts.retention.load();
        await engine.crashes.takeUp(held.filter((shard) => !shards.list.includes(shard)));
        await this.#run(held, afterOutboxId);
      },
      changed: () => mail.announce({ kind: 'roster' }),
    });
  }

  start(): Promise<void> {
    this.#stopTicking = every(this.engine.shared.environment.clock, CATCH_UP_MS, () => this.#catchingUp.set(0));
    return this.#membership.start();
  }

  /** Where a caller's new flow goes: to the shard of its client id, or else to one of this worker's. */
  place(id: string, clientId: string | undefined): string {
    return clientId === undefined ? this.shards.adopt(id) : beside(id, sha256(clientId));
  }

  /** Passes a peer's line on if its flow is another worker's, and says whether it did. */
  passes(id: string, from: PublicKey, line: string): boolean {
    if (this.shards.owns(id)) return false;
    this.#mail.pass(shardOf(id), from, line);
    return true;
  }

  /** Passes on the acknowledgements that are for other workers, and gives the rest. */
  ownAcknowledgements(from: PublicKey, keys: readonly string[]): string[] {
    return keys.filter((key) => {
      const id = senderOf(from, key);
      return id !== undefined && (this.shards.owns(id) || !this.passes(id, from, acknowledgementLine([key])));
    });
  }

  /** @internal */
  async backlog(): ReturnType<Node['backlog']> {
    const { isDrained } = this.draining;
    return { ...(await this.store.backlog()), isDrained };
  }

  committed(taken: readonly Taken[]): void {
    this.#news.tell(taken);
  }

  /** Stops the engine, and then hands the shards to the other workers. */
  async stop(): Promise<void> {
    this.#mail.stopTaking();
    this.#membership.stop();
    this.#loading.stop();
    this.#stopTicking?.();
    this.#catchingUp.stop();
    this.engine.crashes.handOver(this.shards.list);
    await this.engine.stop();
    this.calls.stop();
    this.draining.stop();
    // If the database is out of reach, the lease expires.
    await this.store.leave().catch(() => undefined);
    this.#mail.announce({ kind: 'roster' });
    await this.#mail.settled();
  }

  #receive(message: Message): Promise<void> | void {
    if (message.kind === 'lines') return this.parts.inbound.receive(message.from, encodeFrame(message.lines));
    return message.kind === 'call' ? this.calls.answer(message) : this.calls.replied(message);
  }

  /** Shards change between two commits, so that each turn is either committed as this worker's or dropped. */
  async #run(shards: readonly number[], afterOutboxId: number): Promise<void> {
    const { engine } = this;
    await engine.committer.between(() => {
      this.shards.set(shards);
      this.store.view(shards);
      engine.dropOthers();
      engine.courier.startOver(afterOutboxId);
    });
    this.#loading.set(0);
    this.#mail.check();
  }

  async #load(): Promise<undefined> {
    const { engine } = this;
    engine.responders.clear();
    await engine.load();
    engine.wakeDue();
    await this.#news.catchUp(true);
    await retryAfterInstallation(engine);
    return undefined;
  }
}
