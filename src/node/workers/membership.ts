import { Alarm } from '../time/alarm.js';
import type { Environment } from '../environment.js';
import { SHARDS, type Roster, type WorkerStore } from '../ports/workers.js';
import { every } from './interval.js';

const RENEWALS_PER_LEASE = 5;

export interface Member {
  readonly shards: readonly number[];
  /** The last outbox id that it has used. */
  readonly outboxId: number;
  report(): Parameters<WorkerStore['renew']>[0];
  renewed(roster: Roster, report: Parameters<WorkerStore['renew']>[0]): void;
  /** Resolves once it writes nothing more for any other shard. */
  keepOnly(shards: readonly number[]): Promise<void>;
  takeUp(shards: readonly number[], afterOutboxId: number): Promise<void>;
  /** Tells the other workers to look at the roster now. */
  changed(): void;
}

/**
 * Keeps this worker's lease, and its fair share of the shards. Workers agree on nothing among themselves: each works
 * out its share from the leases in the database, and the database gives a shard to one lease at a time.
 */
export class Membership {
  #lease: number | undefined;
  #isLost = false;
  #roster: Roster | undefined;
  /** From this outbox id on, it is time for a new range. */
  #lowOnIdsAt = Infinity;
  readonly #renewing: Alarm;
  readonly #balancing: Alarm;
  #stopTicking: (() => void) | undefined;
  #stopped = false;

  constructor(
    private readonly environment: Environment,
    private readonly store: WorkerStore,
    private readonly member: Member,
  ) {
    // Balancing waits for commits, and the lease must be renewed meanwhile.
    this.#renewing = new Alarm(environment, () => this.#renew(), store.leaseMs / RENEWALS_PER_LEASE);
    this.#balancing = new Alarm(environment, () => this.#balance());
  }

  async start(): Promise<void> {
    await this.#join();
    this.#roster = await this.store.renew({});
    if (this.#roster) this.member.renewed(this.#roster, {});
    await this.#balance();
    this.#stopTicking = every(this.environment.clock, this.store.leaseMs / RENEWALS_PER_LEASE, () => this.refresh());
    this.refresh();
  }

  refresh(): void {
    this.#renewing.set(0);
  }

  stop(): void {
    this.#stopped = true;
    this.#stopTicking?.();
    this.#renewing.stop();
    this.#balancing.stop();
  }

  async #join(): Promise<void> {
    this.#lease = await this.store.join();
    [this.#isLost, this.#roster] = [false, undefined];
    this.member.changed();
  }

  async #renew(): Promise<undefined> {
    if (!this.#isLost) {
      const report = this.member.report();
      this.#roster = await this.store.renew(report);
      if (this.#stopped) return undefined;
      this.#isLost = !this.#roster;
      if (this.#roster) this.member.renewed(this.#roster, report);
      else
        this.environment.logger.warn({}, 'This worker was silent for too long and has lost its flows. It joins again.');
    }
    this.#balancing.set(0);
    return undefined;
  }

  async #balance(): Promise<undefined> {
    const { member, store } = this;
    if (this.#isLost) {
      await member.keepOnly([]);
      if (!this.#stopped) await this.#join();
      return void this.refresh();
    }
    const roster = this.#roster;
    const rank = roster?.leases.indexOf(this.#lease ?? 0) ?? -1;
    this.#roster = undefined;
    if (!roster || rank < 0) return undefined;
    const share = Math.floor((SHARDS + roster.leases.length - 1 - rank) / roster.leases.length);
    const { length } = member.shards;
    // The database has more than this process if the answer to an earlier call was lost.
    const isSettled = roster.held === length && (length === share || (length < share && roster.free === 0));
    if (isSettled && member.outboxId < this.#lowOnIdsAt) return undefined;
    const keep = member.shards.slice(0, share);
    if (keep.length < length) await member.keepOnly(keep);
    if (this.#stopped) return undefined;
    const { shards, afterId, lastId } = await store.hold(keep, share);
    if (this.#stopped) return undefined;
    if (keep.length < roster.held) member.changed();
    await member.takeUp(shards, afterId);
    this.#lowOnIdsAt = (afterId + lastId) / 2;
    this.environment.logger.info(
      { shards: shards.length, workers: roster.leases.length },
      'This worker has its share.',
    );
    // A roster that was read meanwhile may be from before the change.
    this.#roster = undefined;
    return void this.refresh();
  }
}
