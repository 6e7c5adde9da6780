import type { PublicKey } from '../../ledger/keys/keys.js';
import { acknowledgementLine, encodeFrame, senderOf } from '../../runtime/sessions/wire.js';
import type { Turn } from '../../runtime/turn.js';
import type { CommitLoop } from '../commit/commit-loop.js';
import type { Environment } from '../environment.js';
import type { Commands } from '../flows/commands.js';
import type { CrashWatch } from '../flows/crash-watch.js';
import type { Drain } from '../flows/drain.js';
import type { Retention } from '../flows/retention.js';
import type { Wakeups } from '../flows/wakeups.js';
import type { KeyLabels } from '../ledger/key-labels.js';
import type { Outbound } from '../messaging/outbound.js';
import type { Forwarding } from '../messaging/inbound.js';
import { shardOf, type WorkerStore } from '../ports/workers.js';
import type { RunState } from '../run-state.js';
import { Alarm } from '../time/alarm.js';
import { CallRouter } from './call-router.js';
import { CommitNotices, type CommitWaiters } from './commit-notices.js';
import type { Backlog, Coordinator } from './coordinator.js';
import { Draining } from './draining.js';
import { EarlyMessages } from './early-messages.js';
import { every } from './interval.js';
import { Membership, type Member } from './membership.js';
import { MessageBus } from './message-bus.js';
import type { Message } from './messages.js';
import type { Shards } from './shards.js';

/** How often a worker looks for what lost notices would have told it. */
const CATCH_UP_MS = 5_000;

interface WorkerOptions {
  readonly environment: Environment;
  readonly store: WorkerStore;
  readonly shards: Shards;
  readonly state: RunState;
  readonly commits: Pick<CommitLoop, 'flushed' | 'between'>;
  readonly outbound: Pick<Outbound, 'lastId' | 'startOver'>;
  readonly crashes: Pick<CrashWatch, 'takeUp' | 'handOver'>;
  readonly commands: Commands;
  readonly drain: Pick<Drain, 'begin' | 'resume' | 'isComplete'>;
  readonly retention: Pick<Retention, 'load'>;
  readonly keyLabels: Pick<KeyLabels, 'load' | 'save'>;
  readonly wakeups: Pick<Wakeups, 'wakeDue'>;
  readonly waiters: CommitWaiters;
  /** Takes in a peer's frame that another worker has passed on. */
  receive(from: PublicKey, frame: Uint8Array): Promise<void>;
  /** Takes up what the database holds for this worker's shards. */
  load(): Promise<void>;
  retryHeld(): Promise<void>;
  /** Forgets the flows of the shards that this worker no longer has. */
  dropOthers(): void;
  /** Stops running flows, after one last commit. */
  stop(): Promise<void>;
}

/** All that a process does because it is one of several that run its node. */
export class NodeWorker implements Coordinator, Forwarding {
  readonly early = new EarlyMessages();
  readonly dispatcher: CallRouter;
  readonly #options: WorkerOptions;
  readonly #draining: Draining;
  readonly #bus: MessageBus;
  readonly #notices: CommitNotices;
  readonly #membership: Membership;
  readonly #reloading: Alarm;
  readonly #catchingUp: Alarm;
  #stopTicking: (() => void) | undefined;
  #leases = '';

  constructor(options: WorkerOptions) {
    const { environment, store, shards, state, commits, commands, drain, waiters } = options;
    const bus = new MessageBus(environment, store, shards, {
      message: (message) => this.#receive(message),
      notice: (notice) => {
        if (notice.kind === 'news') this.#notices.receive(notice).catch(() => this.#catchingUp.set(0));
        else this.#membership.refresh();
      },
    });
    const changed = (othersToo: boolean): void =>
      othersToo ? bus.announce({ kind: 'roster' }) : this.#membership.refresh();
    this.#options = options;
    this.#bus = bus;
    this.#notices = new CommitNotices(environment.storage, waiters, shards, bus);
    this.dispatcher = new CallRouter({ environment, state, commands, shards, bus, leaseMs: store.leaseMs });
    this.#draining = new Draining({ state, drain, commits, shards, changed });
    this.#reloading = new Alarm(environment, () => this.#reload());
    this.#catchingUp = new Alarm(environment, () => this.#notices.catchUp(false).then(() => undefined));
    this.#membership = new Membership(environment, store, this.#asMember());
  }

  load(): Promise<void> {
    return this.#options.load();
  }

  start(): Promise<void> {
    this.#stopTicking = every(this.#options.environment.clock, CATCH_UP_MS, () => this.#catchingUp.set(0));
    return this.#membership.start();
  }

  forward(flowId: string, from: PublicKey, line: string): boolean {
    if (this.#options.shards.owns(flowId)) return false;
    this.#bus.pass(shardOf(flowId), from, line);
    return true;
  }

  ownAcknowledgements(from: PublicKey, keys: readonly string[]): string[] {
    return keys.filter((key) => {
      const id = senderOf(from, key);
      return id !== undefined && (this.#options.shards.owns(id) || !this.forward(id, from, acknowledgementLine([key])));
    });
  }

  async backlog(): Promise<Backlog> {
    const { isDrained } = this.#draining;
    return { ...(await this.#options.store.backlog()), isDrained };
  }

  drain(): Promise<void> {
    return this.#draining.drain();
  }

  resume(): void {
    this.#draining.resume();
  }

  committed(turns: readonly Turn[]): void {
    this.#notices.send(turns);
  }

  /** Stops running flows, and then hands the shards to the other workers. */
  async stop(): Promise<void> {
    const { store, shards, crashes } = this.#options;
    this.#bus.stopTaking();
    this.#membership.stop();
    this.#reloading.stop();
    this.#stopTicking?.();
    this.#catchingUp.stop();
    crashes.handOver(shards.list);
    await this.#options.stop();
    this.dispatcher.stop();
    this.#draining.stop();
    // If the database is out of reach, the lease expires.
    await store.leave().catch(() => undefined);
    this.#bus.announce({ kind: 'roster' });
    await this.#bus.settled();
  }

  #asMember(): Member {
    const { shards, commits, outbound, crashes, retention, keyLabels } = this.#options;
    return {
      get shards() {
        return shards.list;
      },
      get outboxId() {
        return outbound.lastId;
      },
      report: () => this.#draining.report(),
      renewed: (roster, report) => {
        // A worker that has come or gone may have committed what nobody was told of.
        if (roster.leases.join() !== this.#leases) this.#catchingUp.set(0);
        this.#leases = roster.leases.join();
        this.#draining.renewed(roster, report);
        this.#bus.check();
      },
      keepOnly: async (kept) => {
        // A worker that has lost its lease keeps none, and can commit nothing.
        if (kept.length > 0) {
          crashes.handOver(shards.list.filter((shard) => !kept.includes(shard)));
          await commits.flushed();
        }
        await this.#switchTo(kept, 0);
        if (kept.length > 0) await keyLabels.save();
      },
      takeUp: async (held, afterOutboxId) => {
        // The last worker of these shards may have deleted flows that this one would otherwise run again.
        await retention.load();
        await keyLabels.load();
        await crashes.takeUp(held.filter((shard) => !shards.list.includes(shard)));
        await this.#switchTo(held, afterOutboxId);
      },
      changed: () => this.#bus.announce({ kind: 'roster' }),
    };
  }

  #receive(message: Message): Promise<void> | void {
    if (message.kind === 'lines') return this.#options.receive(message.from, encodeFrame(message.lines));
    return message.kind === 'call' ? this.dispatcher.answer(message) : this.dispatcher.replied(message);
  }

  /** Shards change between two commits, so that each turn is either committed as this worker's or dropped. */
  async #switchTo(held: readonly number[], afterOutboxId: number): Promise<void> {
    const { store, shards, commits, outbound } = this.#options;
    await commits.between(() => {
      shards.set(held);
      store.view(held);
      this.#options.dropOthers();
      outbound.startOver(afterOutboxId);
    });
    this.#reloading.set(0);
    this.#bus.check();
  }

  async #reload(): Promise<undefined> {
    await this.#options.load();
    this.#options.wakeups.wakeDue();
    await this.#notices.catchUp(true);
    await this.#options.retryHeld();
    return undefined;
  }
}
