import type { PartitureError } from '../../base/errors.js';
import { stackOf } from '../../base/thrown.js';
import { HoldError } from '../../machines/hold.js';
import type { LiveFlow } from '../../runtime/live-flow.js';
import { hasEnded, type FlowRow } from '../../runtime/rows.js';
import type { FailureReport, Turn } from '../../runtime/turn.js';
import type { Feeds } from '../callers/feeds.js';
import type { Admission } from '../flows/admission.js';
import type { CrashWatch } from '../flows/crash-watch.js';
import type { FlowCache } from '../flows/flow-cache.js';
import type { ResponderCounts } from '../flows/responder-counts.js';
import type { Wakeups } from '../flows/wakeups.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Logger } from '../ports/logger.js';
import type { CoinQueue } from '../vault/coin-queue.js';
import type { Scheduler } from '../vault/scheduler.js';
import type { CommitListener, CommitLoop, Turns } from './commit-loop.js';
import type { Doubts } from './doubts.js';

/** How long a flow whose turn could not be taken stays out of memory, so that a fault that persists cannot spin. */
const RELOAD_AFTER_MS = 1_000;

interface OutcomesOptions {
  readonly logger: Logger;
  readonly commits: Pick<CommitLoop, 'isDirty'>;
  readonly flows: Pick<FlowCache, 'rest' | 'unload'>;
  readonly admission: Pick<Admission, 'holdWhenLoaded' | 'parked'>;
  readonly doubts: Pick<Doubts, 'doubt' | 'runIn'>;
  readonly crashes: Pick<CrashWatch, 'committed'>;
  readonly responders: Pick<ResponderCounts, 'add'>;
  readonly wakeups: Pick<Wakeups, 'wakeDue'>;
  readonly feeds: Pick<Feeds, 'publish'>;
  readonly ledger: Pick<Ledger, 'recorded' | 'announce'>;
  readonly coins: Pick<CoinQueue, 'wake'>;
  readonly scheduler: Pick<Scheduler, 'recorded' | 'failed'>;
  /** Tells the node's other workers, if it has any. */
  readonly broadcast: ((turns: readonly Turn[]) => void) | undefined;
}

/** What turns change for those who wait on the vault. */
export function vaultChangesOf(turns: readonly Turn[]): { vaultChanged: boolean; freesCoins: boolean } {
  // A key can change which states are an account's.
  const vaultChanged = turns.some(({ commit }) => commit.transactions.length + commit.keys.length > 0);
  return { vaultChanged, freesCoins: vaultChanged || turns.some(({ commit }) => hasEnded(commit.flow)) };
}

/** Tells the rest of the node what came of each commit. */
export class CommitOutcomes implements CommitListener {
  readonly #options: OutcomesOptions;

  constructor(options: OutcomesOptions) {
    this.#options = options;
  }

  turnCommitted(flow: LiveFlow, { commit, afterCommit }: Turn): void {
    const { commits, flows, crashes, responders, wakeups, feeds, ledger, scheduler } = this.#options;
    const row = commit.flow;
    // First, so that no fault below leaves the flow waiting for a commit that has happened.
    flow.turnCommitted();
    if (row.origin === 'schedule' && row.status === 'failed') scheduler.failed(commit, afterCommit.failure);
    else if (afterCommit.failure) this.#log(row, afterCommit.failure);
    if (hasEnded(row) && !commits.isDirty(flow)) responders.add(row, -1);
    for (const tx of commit.transactions) ledger.recorded(tx);
    feeds.publish(row, afterCommit.progress, afterCommit.failure && hasEnded(row) ? flow.error : undefined);
    crashes.committed(flow);
    if (commit.spawned.length > 0) wakeups.wakeDue();
    for (const tx of commit.transactions) scheduler.recorded(tx);
    if (!commits.isDirty(flow)) flows.rest(flow);
  }

  committed(turns: readonly Turn[]): void {
    const { ledger, coins, broadcast } = this.#options;
    broadcast?.(turns);
    const { vaultChanged, freesCoins } = vaultChangesOf(turns);
    if (vaultChanged) ledger.announce(turns.flatMap(({ commit }) => commit.transactions.map(({ id }) => id)));
    if (freesCoins) coins.wake();
  }

  failed(turns: Turns, error: PartitureError, retryInMs: number): void {
    this.#options.logger.warn(
      { code: error.code, cause: error.message, flows: turns.size, retryInMs },
      'A commit failed. Its flows go back to their checkpoints.',
    );
    for (const [flow, { commit }] of turns) this.#discard(flow, error, commit.flow.revision === 1);
    this.#options.doubts.runIn(retryInMs);
  }

  refused({ id }: LiveFlow, error: PartitureError): void {
    const message = `The database refuses what the flow wrote: ${error.message}`;
    this.#options.admission.holdWhenLoaded(id, new HoldError(message, { code: 'COMMIT_REFUSED' }));
  }

  threw(flow: LiveFlow, error: PartitureError): void {
    const { logger, admission, doubts } = this.#options;
    logger.error(
      { flowId: flow.id, flow: flow.name, code: error.code, cause: error.message, stack: stackOf(error.cause) },
      "A flow's turn could not be taken. The flow goes back to its checkpoint, and is held.",
    );
    this.#discard(flow, error, flow.summary.revision === 0);
    const message = `The node could not store what the flow did: ${error.message} Mend the cause, then retry the flow, or kill it.`;
    admission.holdWhenLoaded(flow.id, new HoldError(message, { code: 'COMMIT_REFUSED' }));
    doubts.runIn(RELOAD_AFTER_MS);
  }

  /** Throws a flow's live actors away. It is counted among its peer's responders again if it turns out to be stored. */
  #discard(flow: LiveFlow, error: PartitureError, wasNeverStored: boolean): void {
    const { flows, doubts, responders, admission } = this.#options;
    flows.unload(flow, error);
    doubts.doubt(flow.id);
    responders.add(flow.summary, -1);
    if (wasNeverStored) admission.parked.delete(flow.id);
  }

  #log({ id: flowId, name: flow, status, origin }: FlowRow, failure: FailureReport): void {
    // A caller hears of its own flow's failure, and a peer of a refusal. Of the rest, only the log can tell.
    const level = status === 'held' || (origin !== 'caller' && failure.code === 'UNEXPECTED_ERROR') ? 'warn' : 'info';
    const message = status === 'failed' ? 'A flow has failed.' : `A flow is ${status}.`;
    this.#options.logger[level]({ flowId, flow, ...failure }, message);
  }
}
