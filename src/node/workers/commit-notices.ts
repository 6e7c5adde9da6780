import type { Turn } from '../../runtime/turn.js';
import type { Feeds } from '../callers/feeds.js';
import { vaultChangesOf } from '../commit/outcomes.js';
import type { Ownership } from '../flows/ownership.js';
import type { Ledger } from '../ledger/ledger.js';
import type { FlowStore } from '../ports/flow-store.js';
import type { CoinQueue } from '../vault/coin-queue.js';
import type { Scheduler } from '../vault/scheduler.js';
import type { MessageBus } from './message-bus.js';
import type { CommitNotice } from './messages.js';

/** So many ids of each kind fit in a notice. */
const IDS_PER_NOTICE = 50;
const PAGE = 256;

/** The parts in which something may wait for a commit of another worker. */
export interface CommitWaiters {
  readonly feeds: Pick<Feeds, 'isWanted' | 'followed' | 'publish' | 'catchUp'>;
  readonly ledger: Pick<Ledger, 'announce'>;
  readonly coins: Pick<CoinQueue, 'wake'>;
  readonly scheduler: Pick<Scheduler, 'wake'>;
}

/** Lets those who wait on this worker, for a flow, a transaction or coins, learn what other workers commit. */
export class CommitNotices {
  constructor(
    private readonly storage: Pick<FlowStore, 'loadFlows'>,
    private readonly waiters: CommitWaiters,
    private readonly ownership: Ownership,
    private readonly bus: Pick<MessageBus, 'announce'>,
  ) {}

  send(turns: readonly Turn[]): void {
    const flows = turns.map(({ commit: { flow } }): [string, number] => [flow.id, flow.revision]);
    const transactions = turns.flatMap(({ commit }) => commit.transactions);
    const { vaultChanged, freesCoins } = vaultChangesOf(turns);
    for (let at = 0; at < Math.max(flows.length, transactions.length); at += IDS_PER_NOTICE) {
      const recorded = transactions.slice(at, at + IDS_PER_NOTICE);
      this.bus.announce({
        kind: 'news',
        flows: flows.slice(at, at + IDS_PER_NOTICE),
        recorded: vaultChanged ? recorded.map(({ id }) => id) : undefined,
        freesCoins: at === 0 && freesCoins,
        schedules: recorded.some(({ outputs }) => outputs.some(({ schedule }) => schedule)),
      });
    }
  }

  async receive({ flows, recorded, freesCoins, schedules }: CommitNotice): Promise<void> {
    const { feeds, ledger, coins, scheduler } = this.waiters;
    if (recorded) ledger.announce(recorded);
    if (freesCoins) coins.wake();
    if (schedules) scheduler.wake();
    const revisions = new Map(flows.filter(([id]) => feeds.isWanted(id)));
    if (revisions.size === 0) return;
    for (const row of await this.storage.loadFlows([...revisions.keys()])) {
      // Listeners hear of a later revision with the notice of that one, and so only once.
      if (row.revision === revisions.get(row.id)) feeds.publish(row);
      else feeds.catchUp(row);
    }
  }

  /** Looks for all that lost notices could have told. With `ownToo`, also at flows that have only just come here. */
  async catchUp(ownToo: boolean): Promise<void> {
    const { feeds, ledger, coins, scheduler } = this.waiters;
    ledger.announce();
    coins.wake();
    scheduler.wake();
    const ids = feeds.followed.filter((id) => ownToo || !this.ownership.owns(id));
    for (let at = 0; at < ids.length; at += PAGE) {
      for (const row of await this.storage.loadFlows(ids.slice(at, at + PAGE))) feeds.catchUp(row);
    }
  }
}
