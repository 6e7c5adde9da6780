import { toPartitureError, type PartitureError } from '../../base/errors.js';
import { merged } from '../../base/merged.js';
import { isStorageFault } from '../../machines/hold.js';
import type { Courier, Parcel, Receipt } from '../messaging/courier.js';
import type { Environment } from '../environment.js';
import type { LiveFlow, Taken } from '../../runtime/live-flow.js';
import { PROBE, type Batch } from '../ports/storage.js';
import { encodeLine, messageKey } from '../../runtime/sessions/wire.js';

/** Deleting acknowledged messages can wait for a commit that is needed anyway. This long, at most. */
const TIDY_AFTER_MS = 250;
const FIRST_BACKOFF_MS = 50;
const MAX_BACKOFF_MS = 5_000;
/** A disk that had no room for a turn may still have room for a few bytes. */
const PROBE_AFTER_FAILURE_BYTES = 128 * 1024;

export interface CommitListener {
  committed(taken: readonly Taken[]): void;
  /** The turns are lost, or, if the connection was lost in the commit, may be durable all the same. */
  failed(taken: readonly Taken[], error: PartitureError, retryInMs: number): void;
  /** The database will not take this flow's turn, even alone. */
  refused(flowId: string, error: PartitureError): void;
}

/** Commits the turns of many flows together, one commit at a time, and lets nothing out before its commit. */
export class Committer {
  readonly #dirty = new Set<LiveFlow>();
  /** Flows of a commit that the database refused. Each is committed alone, to find the one that it objects to. */
  readonly #suspects = new Set<string>();
  #acknowledged: number[] = [];
  #facts: Batch['facts'][number][] = [];
  #strays: { answer: Omit<Parcel, 'id'>; receipt: Receipt }[] = [];
  #waiters: ((failure?: PartitureError) => void)[] = [];
  #state: 'idle' | 'due' | 'committing' | 'resting' | 'stopped' = 'idle';
  #current: Promise<void> | undefined;
  #cancelTimer: (() => void) | undefined;
  #backoffMs = FIRST_BACKOFF_MS;
  #failure: PartitureError | undefined;
  #probes = 0;
  #isProbing = false;

  constructor(
    private readonly environment: Environment,
    private readonly courier: Courier,
    private readonly listener: CommitListener,
  ) {}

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

  acknowledge(id: number): void {
    this.#acknowledged.push(id);
    this.#armTidying();
  }

  setFact(name: string, value: string): void {
    this.#facts.push({ name, value });
  }

  /** Answers a message that belongs to no flow. */
  post(answer: Omit<Parcel, 'id'>, receipt: Receipt): void {
    this.#strays.push({ answer, receipt });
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
    this.#strays = [];
    work();
  }

  /** Commits what there is, once. */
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
    if (this.#dirty.size + this.#waiters.length + this.#strays.length > 0) this.#schedule();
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

  #takeTurns(): { taken: Taken[]; alone: boolean } {
    const all = [...this.#dirty];
    const suspect = this.#suspects.size > 0 ? all.find(({ id }) => this.#suspects.delete(id)) : undefined;
    const taken = (suspect ? [suspect] : all).flatMap((flow) => {
      const turn = flow.take();
      this.#dirty.delete(flow);
      return turn ?? [];
    });
    return { taken, alone: suspect !== undefined };
  }

  #batchOf(taken: readonly Taken[]): Batch & { outbox: Parcel[] } {
    const messages = taken.flatMap(({ row, turn }) =>
      turn.outgoing.map((message) => ({
        flowId: row.id,
        peer: message.peer,
        line: encodeLine(message),
        key: messageKey(message.header),
      })),
    );
    return {
      flows: taken.flatMap(({ row, turn }) => [row, ...turn.spawned]),
      blobs: taken.flatMap(({ row, turn }) =>
        row.checkpoint ? turn.blobs.map((blob) => ({ ...blob, flowId: row.id })) : [],
      ),
      history: taken.flatMap(({ history }) => history ?? []),
      transactions: taken.flatMap(({ turn }) => turn.transactions),
      keys: taken.flatMap(({ turn }) => turn.keys),
      handedLocks: taken.flatMap(({ turn }) => turn.handedLocks),
      firedSchedules: taken.flatMap(({ turn }) => turn.firedSchedules),
      outbox: [...messages, ...this.#strays.splice(0).map(({ answer }) => answer)].map((message) =>
        merged(message, { id: this.courier.nextId() }),
      ),
      acknowledged: this.#acknowledged.splice(0),
      facts: [...this.#facts.splice(0), ...taken.flatMap(({ turn }) => turn.facts), ...this.#probeFacts()],
    };
  }

  #probeFacts(): Batch['facts'] {
    if (!this.#isProbing) return [];
    // SQLite writes nothing for a value that stays the same.
    const value = String(++this.#probes);
    return [{ name: PROBE, value: this.isFailing ? value.padEnd(PROBE_AFTER_FAILURE_BYTES, value) : value }];
  }

  /** Gives how long to wait before the next commit, if this one failed. */
  async #commit(): Promise<number | undefined> {
    const { taken, alone } = this.#takeTurns();
    const receipts = [...taken.flatMap(({ turn }) => turn.receipts), ...this.#strays.map(({ receipt }) => receipt)];
    const batch = this.#batchOf(taken);
    const waiters = alone ? [] : this.#waiters.splice(0);
    try {
      const size = batch.flows.length + batch.outbox.length + batch.acknowledged.length + batch.facts.length;
      if (size > 0) {
        await this.environment.storage.commit(batch);
        this.#failure = undefined;
      }
    } catch (thrown) {
      const error = (this.#failure = toPartitureError(thrown));
      // A stale flow is mended by loading it again.
      const isStale = error.code === 'FLOW_STALE';
      const isRefusal = !isStale && !isStorageFault(error);
      if (isStale) {
        const fields = { code: error.code, cause: error.message, flowIds: taken.slice(0, 20).map(({ row }) => row.id) };
        this.environment.logger.error(fields, 'Another process has written a flow that this one was running.');
      }
      const retryInMs = this.#backoffMs;
      this.#backoffMs = Math.min(retryInMs * 2, MAX_BACKOFF_MS);
      this.#acknowledged = [...batch.acknowledged, ...this.#acknowledged];
      if (isRefusal) for (const { row } of taken) this.#suspects.add(row.id);
      this.listener.failed(taken, error, retryInMs);
      if (alone && isRefusal) this.listener.refused(taken[0]?.row.id ?? '', error);
      for (const waiter of waiters) waiter(error);
      return retryInMs;
    }
    this.#backoffMs = FIRST_BACKOFF_MS;
    this.courier.dispatch(batch.outbox, receipts);
    this.listener.committed(taken);
    for (const waiter of waiters) waiter();
    return undefined;
  }
}
