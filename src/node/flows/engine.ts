import { messageOf, PartitureError } from '../../base/errors.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import { stackOf } from '../../base/thrown.js';
import { HoldError, isStorageFault } from '../../machines/hold.js';
import { Alarm } from '../time/alarm.js';
import { batchedByKey } from '../batched.js';
import { Labels } from '../../runtime/checkpoint/labels.js';
import { LAST_TIMER } from '../time/clock-readings.js';
import { Committer } from '../commit/committer.js';
import { Courier } from '../messaging/courier.js';
import { CrashWatch } from './crash-watch.js';
import type { Environment } from '../environment.js';
import { Feeds } from './feeds.js';
import { loadCheckpoint, newSummary, type Beginning, type Checkpoint } from '../../runtime/checkpoint/checkpoint.js';
import type { Shared } from '../../runtime/host.js';
import { hasEnded, LiveFlow, type Taken } from '../../runtime/live-flow.js';
import { UnreadableFlow } from '../../runtime/unreadable.js';
import { Keyring } from '../ledger/keyring.js';
import { Ledger } from '../ledger/ledger.js';
import type { FlowRow, WakeTime } from '../ports/flow-store.js';
import { isBuiltIn } from '../../runtime/registry.js';
import { Scheduler } from '../vault/scheduler.js';
import { CoinQueue } from '../vault/coin-queue.js';
import { STEP_MS } from '../../runtime/xstate/timers.js';
import type { Crew } from '../workers/crew.js';
import { flowMoved } from '../workers/shards.js';

/** A flow that has waited this long leaves memory; so does one that starts to wait while more than so many are there. */
const IDLE_MS = 5_000;
const MAX_IN_MEMORY = 2_000;
/** The same for a flow that waits for no peer. A person or a timer seldom comes within seconds. */
const MAX_IN_MEMORY_FOR_LONG_WAITS = 128;
const WAKE_PAGE = 256;

/** A flow that has not ended, the row of one that has, or nothing. */
export type Found = LiveFlow | FlowRow | undefined;

export function nodeStopped(): PartitureError {
  return new PartitureError(
    'NODE_STOPPED',
    'The node has stopped. Its flows go on when it is started again; find them by id.',
  );
}

export function sharedOf(environment: Environment): Shared {
  const [ledger, keyring] = [new Ledger(environment), new Keyring(environment)];
  return {
    environment,
    ledger,
    keyring,
    coins: new CoinQueue(environment.storage, environment.clock),
    labels: new Labels(),
    looping: new Set(),
  };
}

/** Keeps flows in memory while they have work to do, and loads them again when they get more. */
export class Engine {
  readonly courier: Courier;
  readonly committer: Committer;
  readonly feeds: Feeds;
  readonly scheduler: Scheduler;
  readonly crashes: CrashWatch;
  /** Flows that peers opened while the node drains. They keep their messages, and start when it resumes. */
  readonly parked = new Set<string>();
  /** For each peer, its responders that have not ended. */
  readonly responders = new Map<PublicKey, number>();
  /** Present if this process is one of several that run the node. */
  crew: Crew | undefined;
  draining = false;
  /** Set for an operator's command to a stopped node: flows are loaded and written, but none runs. */
  isOffline = false;
  stopped = false;
  readonly #live = new Map<string, LiveFlow>();
  readonly #loading = new Map<string, Promise<FlowRow | undefined>>();
  readonly #timers = new Map<LiveFlow, () => void>();
  readonly #refused = new Map<string, PartitureError>();
  /** Flows of a failed commit, whose rows must be looked at again. */
  readonly #inDoubt = new Map<string, { inquiry?: Promise<void> }>();
  readonly #alarm: Alarm;
  readonly #recovery: Alarm;
  readonly #timerRepair: Alarm;
  #stopWatchingClock: (() => void) | undefined;
  readonly #loadRows: (ids: readonly string[]) => Promise<(FlowRow | undefined)[]>;
  readonly #unloaded = new PartitureError(
    'FLOW_UNLOADED',
    'The flow left memory before this was committed. Try again.',
  );

  constructor(
    readonly shared: Shared,
    send: (peer: PublicKey, frame: Uint8Array) => void,
  ) {
    const { environment } = shared;
    const { storage, clock, logger } = environment;
    this.feeds = new Feeds(logger);
    this.courier = new Courier({ storage, clock, logger, send, delivered: (id) => this.committer.acknowledge(id) });
    this.committer = new Committer(environment, this.courier, {
      committed: (taken) => this.#committed(taken),
      failed: (taken, error, retryInMs) => this.#failed(taken, error, retryInMs),
      refused: (id, error) => this.#refused.set(id, error),
    });
    this.scheduler = new Scheduler(this);
    this.#alarm = new Alarm(environment, () => this.#wakeDue());
    this.#recovery = new Alarm(environment, () => this.#recover());
    this.#timerRepair = new Alarm(environment, () => this.#repairTimers());
    this.crashes = new CrashWatch(environment, this.committer);
    this.#loadRows = batchedByKey(
      (ids) => storage.loadFlows(ids),
      ({ id }) => id,
    );
  }

  /** Takes up what the database holds. */
  async load(): Promise<void> {
    const { storage, clock } = this.shared.environment;
    for (const { initiator, count } of await storage.countUnfinished()) this.#count(initiator, count);
    await this.courier.load();
    if (Number(await storage.loadFact(LAST_TIMER)) > clock.now() + STEP_MS) this.#timerRepair.set(0);
    if (!this.stopped) this.#stopWatchingClock ??= clock.onStep((byMs) => this.#clockStepped(byMs));
    if (!this.crew) await this.crashes.takeUp([undefined]);
  }

  owns(id: string): boolean {
    return this.crew?.shards.owns(id) ?? true;
  }

  /** Forgets the flows that are no longer this worker's, with all that they have not committed. */
  dropOthers(): void {
    for (const flow of this.#live.values()) if (!this.owns(flow.id)) this.#unload(flow, flowMoved());
    for (const ids of [this.parked, this.#inDoubt, this.#refused])
      for (const id of ids.keys()) if (!this.owns(id)) ids.delete(id);
  }

  /** Loads the flows that are due, now and from now on. */
  wakeDue(): void {
    if (!this.isOffline) this.#alarm.set(0);
  }

  /** A flow that is not stored yet. The caller activates it. */
  create(beginning: Beginning, rest: Omit<Checkpoint, 'flow' | 'version'>): LiveFlow {
    if (this.stopped) throw nodeStopped();
    if (!this.owns(beginning.id)) throw flowMoved();
    const summary = newSummary(beginning, this.shared.environment.clock.now());
    const checkpoint = { flow: beginning.name, version: beginning.version, ...rest };
    const flow = new LiveFlow(this.shared, summary, { checkpoint }, this.committer.touch);
    this.#live.set(flow.id, flow);
    this.#count(beginning.initiator, 1);
    flow.touch();
    return flow;
  }

  activate(flow: LiveFlow): void {
    if (this.isOffline) return;
    const refusal = this.#refused.get(flow.id);
    this.#refused.delete(flow.id);
    if (refusal)
      flow.hold(
        new HoldError(`The database refuses what the flow wrote: ${refusal.message}`, { code: 'COMMIT_REFUSED' }),
      );
    if (this.draining && flow.isUnstarted && flow.summary.origin === 'peer' && !isBuiltIn(flow.name))
      this.parked.add(flow.id);
    else this.crashes.admit(flow);
  }

  /** Calls `action` with the flow, loading it if need be. Calls for one flow keep their order. */
  with<T>(id: string, action: (found: Found) => T): T | Promise<T> {
    if (this.stopped) return Promise.reject(nodeStopped());
    let loading = this.#loading.get(id);
    const live = this.#live.get(id);
    if (live && !loading) return action(live);
    if (!this.owns(id)) return Promise.reject(flowMoved());
    const guard = this.crew?.shards.guard(id);
    if (!loading) {
      loading = this.#load(id, guard);
      this.#loading.set(id, loading);
      const forget = (): boolean => this.#loading.delete(id);
      void loading.then(forget, forget);
    }
    return loading.then((row) => {
      guard?.();
      return action(this.#live.get(id) ?? row);
    });
  }

  async stop(): Promise<void> {
    this.stopped = true;
    this.#alarm.stop();
    this.#recovery.stop();
    this.#timerRepair.stop();
    this.#stopWatchingClock?.();
    this.scheduler.stop();
    this.crashes.stop();
    if (!this.crew && this.#stopWatchingClock) this.crashes.handOver([undefined]);
    await this.committer.stop();
    this.courier.stop();
    for (const flow of [...this.#live.values()]) this.#unload(flow, nodeStopped());
    this.feeds.close(nodeStopped());
  }

  /** @param guard throws if the flow has been another worker's since the call, so that what was read may be stale */
  async #load(id: string, guard: (() => void) | undefined): Promise<FlowRow | undefined> {
    if (this.#inDoubt.has(id)) await this.#endDoubt(id);
    const [row] = await this.#loadRows([id]);
    guard?.();
    if (!row || hasEnded(row)) return row;
    const { environment } = this.shared;
    let flow: LiveFlow;
    try {
      flow = new LiveFlow(
        this.shared,
        { ...row, checkpoint: undefined } as FlowRow,
        await loadCheckpoint(row, environment),
        this.committer.touch,
      );
    } catch (thrown) {
      if (isStorageFault(thrown)) throw thrown;
      flow = new UnreadableFlow(this.shared, row, messageOf(thrown), this.committer.touch);
    }
    if (this.stopped) throw nodeStopped();
    guard?.();
    this.#live.set(id, flow);
    flow.touch();
    this.activate(flow);
    return undefined;
  }

  /** Loading waits for this, so that nothing runs or begins under an id until it is known what became of its flow. */
  #endDoubt(id: string): Promise<void> {
    const doubt = this.#inDoubt.get(id) ?? {};
    const inquire = async (): Promise<void> => {
      const [row] = await this.#loadRows([id]);
      if (this.#inDoubt.get(id) !== doubt) return;
      // A flow that was lost before its first commit will never end, so nothing else would release its locks.
      if (!row) await this.shared.environment.storage.unlockStates(id);
      this.#inDoubt.delete(id);
      if (row && !hasEnded(row)) this.#count(row.initiator, 1);
      if (row) this.feeds.publish(row);
    };
    return (doubt.inquiry ??= inquire().finally(() => (doubt.inquiry = undefined)));
  }

  async #wakeDue(): Promise<number | undefined> {
    const { storage, clock } = this.shared.environment;
    for (let after: WakeTime | undefined; !this.stopped;) {
      const page = await storage.wakeTimes({ limit: WAKE_PAGE, after });
      const due = page.filter(({ wakeAtMs }) => wakeAtMs <= clock.now());
      const asleep = due.filter(({ id }) => !this.#live.has(id) && !this.parked.has(id) && this.owns(id));
      await Promise.all(asleep.map(async ({ id }) => this.with(id, (flow) => flow instanceof LiveFlow && flow.wake())));
      if (due.length < WAKE_PAGE) return page[due.length]?.wakeAtMs;
      await this.committer.flushed();
      after = due.at(-1);
    }
    return undefined;
  }

  #clockStepped(byMs: number): void {
    if (byMs < 0) this.#timerRepair.set(0);
    for (const flow of [...this.#live.values()]) {
      flow.wake();
      if (!this.committer.isDirty(flow) && !flow.host.isCommitting) this.#rest(flow);
    }
  }

  /** Loads the flows that were stored with a timer before the clock went back. Each mends its own as it is loaded. */
  async #repairTimers(): Promise<undefined> {
    const { storage, clock } = this.shared.environment;
    const [{ setBackMs }, nowMs] = [clock, clock.now()];
    for (let after: WakeTime | undefined; !this.stopped;) {
      const page = await storage.wakeTimes({ limit: WAKE_PAGE, after });
      const rows = await storage.loadFlows(page.map(({ id }) => id));
      const ahead = rows.filter(
        ({ id, updatedAtMs }) => updatedAtMs > nowMs + STEP_MS && this.owns(id) && !this.parked.has(id),
      );
      await Promise.all(ahead.map(async ({ id }) => this.with(id, (flow) => flow instanceof LiveFlow && flow.wake())));
      if (page.length < WAKE_PAGE) break;
      await this.committer.flushed();
      after = page.at(-1);
    }
    if (clock.setBackMs === setBackMs) clock.setBackMs = 0;
    return undefined;
  }

  #committed(taken: readonly Taken[]): void {
    const recorded = taken.flatMap(({ turn }) => turn.transactions.map(({ id }) => id));
    for (const { flow, row, turn, changes, error } of taken) {
      if (error) this.#report(row, error);
      if (hasEnded(row) && !this.committer.isDirty(flow)) this.#count(row.initiator, -1);
      for (const tx of turn.transactions) this.shared.ledger.recent.add(tx);
      this.feeds.publish(row, changes, error);
      flow.host.turnCommitted();
      this.crashes.changed(flow, false);
      if (turn.spawned.length > 0) this.wakeDue();
      for (const tx of turn.transactions) this.scheduler.recorded(tx);
      if (!this.committer.isDirty(flow)) this.#rest(flow);
    }
    this.crew?.committed(taken);
    // A key can change which states are an account's.
    const vaultChanged = recorded.length > 0 || taken.some(({ turn }) => turn.keys.length > 0);
    if (vaultChanged) this.shared.ledger.announce(recorded);
    if (vaultChanged || taken.some(({ row }) => hasEnded(row))) this.shared.coins.wake();
  }

  /** A flow with nothing left to commit leaves memory, at once or when it has waited a while. */
  #rest(flow: LiveFlow): void {
    const { clock } = this.shared.environment;
    const isBusy = flow.summary.wakeAtMs === 0;
    this.#timers.get(flow)?.();
    if (flow.quarantine) return;
    const room = this.crashes.isStrict ? 0 : flow.waitsForPeer ? MAX_IN_MEMORY : MAX_IN_MEMORY_FOR_LONG_WAITS;
    if (this.stopped || flow.isDormant || (!isBusy && this.#live.size > room)) return this.#evict(flow);
    const delayMs = Math.min((flow.dueAtMs ?? Infinity) - clock.now(), isBusy ? Infinity : IDLE_MS);
    if (delayMs === Infinity) return;
    const ring = (): void => {
      flow.wake();
      if (this.committer.isDirty(flow) || flow.host.isCommitting) return;
      if (!isBusy && delayMs === IDLE_MS) this.#evict(flow);
      else this.#rest(flow);
    };
    this.#timers.set(flow, clock.setTimer(Math.max(delayMs, 0), ring));
  }

  #evict(flow: LiveFlow): void {
    this.#unload(flow, this.#unloaded);
    if (!this.parked.has(flow.id)) this.#alarm.set(flow.summary.wakeAtMs);
    else if (hasEnded(flow)) this.parked.delete(flow.id);
  }

  #unload(flow: LiveFlow, reason: Error): void {
    this.#timers.get(flow)?.();
    this.#timers.delete(flow);
    this.#live.delete(flow.id);
    this.committer.forget(flow);
    flow.unload(reason);
    this.crashes.changed(flow, true);
  }

  #failed(taken: readonly Taken[], error: PartitureError, retryInMs: number): void {
    const { logger, clock } = this.shared.environment;
    logger.warn(
      { code: error.code, cause: error.message, flows: taken.length, retryInMs },
      'A commit failed. Its flows go back to their checkpoints.',
    );
    for (const { flow, row } of taken) {
      this.#unload(flow, error);
      this.#inDoubt.set(flow.id, {});
      this.#count(row.initiator, -1);
      if (row.revision === 1) this.parked.delete(flow.id);
    }
    this.#recovery.set(clock.now() + retryInMs);
  }

  /** A commit that was reported as failed may have succeeded, so the database is asked what became of everything. */
  async #recover(): Promise<undefined> {
    await this.courier.load();
    await Promise.all([...this.#inDoubt.keys()].map((id) => this.#endDoubt(id)));
    this.shared.ledger.announce();
    this.shared.coins.wake();
    this.scheduler.wake();
    this.wakeDue();
    return undefined;
  }

  #count(initiator: PublicKey | undefined, change: number): void {
    if (initiator) this.responders.set(initiator, Math.max((this.responders.get(initiator) ?? 0) + change, 0));
  }

  #report({ id: flowId, name: flow, status, origin }: FlowRow, error: PartitureError): void {
    const { code, errorId, step, peer, message: cause } = error;
    const stack = code === 'UNEXPECTED_ERROR' ? stackOf(error.cause) : undefined;
    // A caller hears of its own flow's failure, and a peer of a refusal. Of the rest, only the log can tell.
    const level = status === 'held' || (origin !== 'caller' && code === 'UNEXPECTED_ERROR') ? 'warn' : 'info';
    this.shared.environment.logger[level](
      { flowId, flow, code, errorId, step, peer, cause, stack },
      status === 'failed' ? 'A flow has failed.' : `A flow is ${status}.`,
    );
  }
}
