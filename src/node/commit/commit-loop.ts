import { messageOf, toPartitureError, type PartitureError } from '../../base/errors.js';
import { merged } from '../../base/merged.js';
import { stackOf } from '../../base/thrown.js';
import { isStorageFault } from '../../machines/hold.js';
import type { LiveFlow } from '../../runtime/live-flow.js';
import type { FactRow } from '../../runtime/rows.js';
import type { OutgoingMessage, Receipt, Turn } from '../../runtime/turn.js';
import type { Environment } from '../environment.js';
import type { Outbound } from '../messaging/outbound.js';
import { PROBE, type Batch } from '../ports/storage.js';

/** How long the deleting of acknowledged messages waits for a commit that is needed anyway. */
const TIDY_AFTER_MS = 250;
const FIRST_BACKOFF_MS = 50;
const MAX_BACKOFF_MS = 5_000;
/** A disk that had no room for a turn may still have room for a few bytes. */
const PROBE_AFTER_FAILURE_BYTES = 128 * 1024;

/** The turns of one commit, each with the flow that gave it. */
export type Turns = ReadonlyMap<LiveFlow, Turn>;

export interface CommitListener {
  /** A turn is durable, and its messages and acknowledgements have been sent. */
  turnCommitted(flow: LiveFlow, turn: Turn): void;
  /** Called once for a commit, after `turnCommitted` for each of its turns. */
  committed(turns: readonly Turn[]): void;
  /** The turns are lost, or, if the connection was lost in the commit, may be durable all the same. */
  failed(turns: Turns, error: PartitureError, retryInMs: number): void;
  /** The database will not take this flow's turn, even alone. */
  refused(flow: LiveFlow, error: PartitureError): void;
  /** The flow threw when it was asked for its turn. Nothing of that turn is committed. */
  threw(flow: LiveFlow, error: PartitureError): void;
}

/** The node's own answer to a message that belongs to no flow. */
interface Reply {
  readonly answer: OutgoingMessage;
  readonly receipt: Receipt;
}

type NumberedBatch = Batch & { readonly outbox: readonly (OutgoingMessage & { readonly id: number })[] };

/** Performs turns, in the order that `Turn` lays down. Those of many flows share a commit, and one is under way at most. */
export class CommitLoop {
  readonly #dirty = new Set<LiveFlow>();
  /** Flows of a commit that the database refused. Each is committed alone, to find the one that it objects to. */
  readonly #suspects = new Set<string>();
  readonly #acknowledged: number[] = [];
  #facts: FactRow[] = [];
  #replies: Reply[] = [];
  #waiters: ((failure?: PartitureError) => void)[] = [];
  #state: 'idle' | 'due' | 'committing' | 'resting' | 'stopped' = 'idle';
  #current: Promise<void> | undefined;
  #cancelTimer: (() => void) | undefined;
  #backoffMs = FIRST_BACKOFF_MS;
  #failure: PartitureError | undefined;
  #probes = 0;
  #isProbing = false;

  /** @param listener is asked for late, since the parts that listen need the loop themselves */
  constructor(
    private readonly environment: Pick<Environment, 'storage' | 'clock' | 'logger'>,
    private readonly outbound: Pick<Outbound, 'nextId' | 'dispatch'>,
    private readonly listener: () => CommitListener,
  ) {}

  /** Notes that a flow has something to commit. */
  readonly touch = (flow: LiveFlow): void => {
    this.#dirty.add(flow);
    this.#schedule();
  };

  isDirty(flow: LiveFlow): boolean {
    return this.#dirty.has(flow);
  }

  forget(flow: LiveFlow): void {
    this.#dirty.delete(flow);
  }

  /** Has an outbox row deleted, since its peer has acknowledged it. */
  acknowledge(id: number): void {
    this.#acknowledged.push(id);
    this.#armTidying();
  }

  /** The rows of the outbox that have been acknowledged, and may not be deleted yet. */
  get undeleted(): readonly number[] {
    return this.#acknowledged;
  }

  setFact(name: string, value: string): void {
    this.#facts.push({ name, value });
  }

  /** Answers a message that belongs to no flow. */
  reply(answer: OutgoingMessage, receipt: Receipt): void {
    this.#replies.push({ answer, receipt });
    this.#schedule();
  }

  /** Waits for the commit of all that has been done so far, and gives its error if it failed. */
  flushed(): Promise<PartitureError | undefined> {
    if (this.#state === 'stopped' || (this.#state === 'idle' && this.#facts.length === 0))
      return Promise.resolve(undefined);
    this.#schedule();
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  /** Whether the latest commit failed. */
  get isFailing(): boolean {
    return this.#failure !== undefined;
  }

  /** Commits, even if there is nothing to commit, and says whether that succeeded. */
  async probe(): Promise<boolean> {
    if (this.#state === 'stopped' || (this.#state === 'resting' && isStorageFault(this.#failure))) return false;
    this.#isProbing = true;
    this.#schedule();
    const failure = await this.flushed();
    this.#isProbing = false;
    return failure === undefined && !this.isFailing;
  }

  /** Runs `work` while no commit is under way. Answers that belong to no flow are dropped: their messages come again. */
  async between(work: () => void): Promise<void> {
    while (this.#current) await this.#current;
    this.#replies = [];
    work();
  }

  /** Makes one last commit of what there is, unless the database has just failed. */
  async stop(): Promise<void> {
    while (this.#current) await this.#current;
    const isResting = this.#state === 'resting';
    this.#disarm();
    this.#state = 'stopped';
    if (!isResting) await this.#commit();
    for (const waiter of this.#waiters.splice(0)) waiter();
  }

  #schedule(): void {
    if (this.#state !== 'idle') return;
    this.#state = 'due';
    // By then every flow has run as far as it can without waiting, and so has a state from which it can be restored.
    this.environment.clock.defer(() => {
      if (this.#state !== 'due') return;
      this.#state = 'committing';
      this.#disarm();
      this.#current = this.#commit().then((retryInMs) => this.#next(retryInMs));
    });
  }

  #next(retryInMs: number | undefined): void {
    this.#current = undefined;
    if (retryInMs !== undefined) {
      this.#state = 'resting';
      this.#disarm();
      this.#cancelTimer = this.environment.clock.setTimer(retryInMs, () => this.#next(undefined));
      return;
    }
    this.#disarm();
    this.#state = 'idle';
    if (this.#dirty.size + this.#waiters.length + this.#replies.length > 0) this.#schedule();
    else this.#armTidying();
  }

  #armTidying(): void {
    if (this.#state !== 'idle' || this.#acknowledged.length === 0) return;
    this.#cancelTimer ??= this.environment.clock.setTimer(TIDY_AFTER_MS, () => this.#schedule());
  }

  #disarm(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }

  /** Takes the turns of all flows that have changed, or that of one suspect alone. */
  #takeTurns(): { turns: Turns; isAlone: boolean } {
    const all = [...this.#dirty];
    const suspect = this.#suspects.size > 0 ? all.find(({ id }) => this.#suspects.delete(id)) : undefined;
    const turns = new Map<LiveFlow, Turn>();
    for (const flow of suspect ? [suspect] : all) {
      try {
        const turn = flow.takeTurn();
        if (turn) turns.set(flow, turn);
      } catch (thrown) {
        this.#guarded(() => this.listener().threw(flow, toPartitureError(thrown)));
      }
      this.#dirty.delete(flow);
    }
    return { turns, isAlone: suspect !== undefined };
  }

  /** Joins the rows of the turns to the node's own. */
  #batchOf(turns: readonly Turn[], replies: readonly Reply[]): NumberedBatch {
    const rows = <Row>(of: (commit: Turn['commit']) => Row | readonly Row[]): Row[] =>
      turns.flatMap(({ commit }) => of(commit));
    const messages = [...rows(({ outbox }) => outbox), ...replies.map(({ answer }) => answer)];
    return {
      flows: rows(({ flow, spawned }) => [flow, ...spawned]),
      blobs: rows(({ blobs }) => blobs),
      history: rows(({ history }) => history ?? []),
      transactions: rows(({ transactions }) => transactions),
      keys: rows(({ keys }) => keys),
      shares: rows(({ shares }) => shares),
      handedLocks: rows(({ handedLocks }) => handedLocks),
      firedSchedules: rows(({ firedSchedules }) => firedSchedules),
      retriedSchedules: rows(({ retriedSchedules }) => retriedSchedules),
      outbox: messages.map((message) => merged(message, { id: this.outbound.nextId() })),
      acknowledged: [...this.#acknowledged],
      facts: [...this.#facts.splice(0), ...rows(({ facts }) => facts), ...this.#probeFacts()],
    };
  }

  #probeFacts(): FactRow[] {
    if (!this.#isProbing) return [];
    // SQLite writes nothing for a value that stays the same.
    const value = String(++this.#probes);
    return [{ name: PROBE, value: this.isFailing ? value.padEnd(PROBE_AFTER_FAILURE_BYTES, value) : value }];
  }

  /** Gives how long to wait before the next commit, if this one failed. */
  async #commit(): Promise<number | undefined> {
    const { turns, isAlone } = this.#takeTurns();
    const [all, replies] = [[...turns.values()], this.#replies.splice(0)];
    const batch = this.#batchOf(all, replies);
    const receipts = [
      ...all.flatMap(({ afterCommit }) => afterCommit.receipts),
      ...replies.map(({ receipt }) => receipt),
    ];
    const waiters = isAlone ? [] : this.#waiters.splice(0);
    try {
      if (batch.flows.length + batch.outbox.length + batch.acknowledged.length + batch.facts.length > 0) {
        await this.environment.storage.commit(batch);
        this.#failure = undefined;
      }
    } catch (thrown) {
      const error = (this.#failure = toPartitureError(thrown));
      const retryInMs = this.#backoffMs;
      this.#backoffMs = Math.min(retryInMs * 2, MAX_BACKOFF_MS);
      this.#guarded(() => this.#failed(turns, isAlone, error, retryInMs));
      for (const waiter of waiters) waiter(error);
      return retryInMs;
    }
    this.#acknowledged.splice(0, batch.acknowledged.length);
    this.#backoffMs = FIRST_BACKOFF_MS;
    this.#guarded(() => this.outbound.dispatch(batch.outbox, receipts));
    for (const [flow, turn] of turns) this.#guarded(() => this.listener().turnCommitted(flow, turn));
    this.#guarded(() => this.listener().committed(all));
    for (const waiter of waiters) waiter();
    return undefined;
  }

  #failed(turns: Turns, isAlone: boolean, error: PartitureError, retryInMs: number): void {
    const flows = [...turns.keys()];
    // A stale flow is mended by loading it again.
    const isStale = error.code === 'FLOW_STALE';
    if (isStale) {
      const fields = { code: error.code, cause: error.message, flowIds: flows.slice(0, 20).map(({ id }) => id) };
      this.environment.logger.error(fields, 'Another process has written a flow that this one was running.');
    }
    this.listener().failed(turns, error, retryInMs);
    if (isStale || isStorageFault(error)) return;
    for (const flow of flows) {
      this.#suspects.add(flow.id);
      if (isAlone) this.listener().refused(flow, error);
    }
  }

  /** Every flow depends on the loop, so a fault in what it calls is logged, and does not end it. */
  #guarded(work: () => void): void {
    try {
      work();
    } catch (thrown) {
      const fields = { cause: messageOf(thrown), stack: stackOf(thrown) };
      this.environment.logger.error(fields, 'The node failed to act on the outcome of a turn.');
    }
  }
}
