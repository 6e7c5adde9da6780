import type { Engine } from '../flows/engine.js';
import { hasEnded, type Taken } from '../../runtime/live-flow.js';
import type { Mail } from './mail.js';
import type { Shards } from './shards.js';

/** So many ids of each kind fit in a notice. */
const IDS_PER_NOTICE = 50;
const PAGE = 256;

/** What a worker has committed. */
export interface News {
  readonly kind: 'news';
  /** Each id with its revision. */
  readonly flows: [string, number][];
  /** Present if the vault changed: the transactions that were recorded. */
  readonly recorded?: string[];
  readonly freesCoins: boolean;
  readonly schedules: boolean;
}

/** Lets those who wait on this worker, for a flow, a transaction or coins, learn what other workers commit. */
export class NewsDesk {
  constructor(
    private readonly engine: Engine,
    private readonly shards: Shards,
    private readonly mail: Mail,
  ) {}

  tell(taken: readonly Taken[]): void {
    const flows = taken.map(({ row }): [string, number] => [row.id, row.revision]);
    const transactions = taken.flatMap(({ turn }) => turn.transactions);
    const vaultChanged = transactions.length > 0 || taken.some(({ turn }) => turn.keys.length > 0);
    for (let at = 0; at < Math.max(flows.length, transactions.length); at += IDS_PER_NOTICE) {
      const recorded = transactions.slice(at, at + IDS_PER_NOTICE);
      this.mail.announce({
        kind: 'news',
        flows: flows.slice(at, at + IDS_PER_NOTICE),
        recorded: vaultChanged ? recorded.map(({ id }) => id) : undefined,
        freesCoins: at === 0 && (vaultChanged || taken.some(({ row }) => hasEnded(row))),
        schedules: recorded.some(({ outputs }) => outputs.some(({ schedule }) => schedule)),
      });
    }
  }

  async hear({ flows, recorded, freesCoins, schedules }: News): Promise<void> {
    const { feeds, scheduler, shared } = this.engine;
    if (recorded) shared.ledger.announce(recorded);
    if (freesCoins) shared.coins.wake();
    if (schedules) scheduler.wake();
    const revisions = new Map(flows.filter(([id]) => feeds.isWanted(id)));
    if (revisions.size === 0) return;
    for (const row of await shared.environment.storage.loadFlows([...revisions.keys()])) {
      // Listeners hear of a later revision with the news of that one, and so only once.
      if (row.revision === revisions.get(row.id)) feeds.publish(row);
      else feeds.catchUp(row);
    }
  }

  /** Looks for all that lost news could have told. With `ownToo`, also at flows that have only just come here. */
  async catchUp(ownToo: boolean): Promise<void> {
    const { feeds, scheduler, shared } = this.engine;
    shared.ledger.announce();
    shared.coins.wake();
    scheduler.wake();
    const ids = feeds.followed.filter((id) => ownToo || !this.shards.owns(id));
    for (let at = 0; at < ids.length; at += PAGE) {
      for (const row of await shared.environment.storage.loadFlows(ids.slice(at, at + PAGE))) feeds.catchUp(row);
    }
  }
}
