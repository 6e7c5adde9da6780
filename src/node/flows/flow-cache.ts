import { PartitureError } from '../../base/errors.js';
import { newSummary, type Beginning, type Checkpoint } from '../../runtime/checkpoint/checkpoint.js';
import type { NodeResources } from '../../runtime/environment.js';
import { loadFlow } from '../../runtime/flow/load.js';
import { LiveFlow } from '../../runtime/live-flow.js';
import { hasEnded, type FlowRow } from '../../runtime/rows.js';
import type { CommitLoop } from '../commit/commit-loop.js';
import type { Doubts } from '../commit/doubts.js';
import type { Clock } from '../ports/clock.js';
import { nodeStopped, type RunState } from '../run-state.js';
import type { Admission } from './admission.js';
import type { CrashWatch } from './crash-watch.js';
import { flowMoved, type Ownership } from './ownership.js';
import type { ResponderCounts } from './responder-counts.js';

/** A flow that has waited this long leaves memory. */
const IDLE_MS = 5_000;
/** With more flows than this in memory, one that starts to wait for a peer leaves at once. */
const MAX_IN_MEMORY = 2_000;
/** With more flows than this in memory, one that waits for a person or a timer leaves at once: those seldom come soon. */
const MAX_IN_MEMORY_FOR_LONG_WAITS = 128;

/** A flow that has not ended, the row of one that has, or nothing. */
export type Found = LiveFlow | FlowRow | undefined;

interface FlowCacheOptions {
  readonly resources: NodeResources;
  readonly clock: Clock;
  readonly state: RunState;
  readonly ownership: Ownership;
  readonly commits: Pick<CommitLoop, 'touch' | 'isDirty' | 'forget'>;
  readonly doubts: Pick<Doubts, 'isInDoubt' | 'resolve'>;
  readonly admission: Pick<Admission, 'admit' | 'parked'>;
  readonly crashes: Pick<CrashWatch, 'isStrict' | 'unloaded'>;
  readonly responders: Pick<ResponderCounts, 'add'>;
  readonly loadRow: (id: string) => Promise<FlowRow | undefined>;
  /** Asks for the flows that are due at this time to be loaded then. */
  wakeAt(atMs: number | undefined): void;
}

/** Keeps flows in memory while they have work to do, and loads them again when they get more. */
export class FlowCache {
  readonly #options: FlowCacheOptions;
  readonly #live = new Map<string, LiveFlow>();
  readonly #loading = new Map<string, Promise<FlowRow | undefined>>();
  readonly #timers = new Map<LiveFlow, () => void>();
  /** Made once, since an error's stack is costly and most evictions have nobody to tell. */
  readonly #evicted = new PartitureError('FLOW_UNLOADED', 'The flow left memory before this was committed. Try again.');

  constructor(options: FlowCacheOptions) {
    this.#options = options;
  }

  has(id: string): boolean {
    return this.#live.has(id);
  }

  /** Makes a flow that is not stored yet. It runs once the caller has it admitted. */
  create(beginning: Beginning, rest: Omit<Checkpoint, 'flow' | 'version'>): LiveFlow {
    const { resources, clock, state, ownership, commits, responders } = this.#options;
    if (state.isStopped) throw nodeStopped();
    if (!ownership.owns(beginning.id)) throw flowMoved();
    const checkpoint = { flow: beginning.name, version: beginning.version, ...rest };
    const flow = new LiveFlow(resources, newSummary(beginning, clock.now()), { checkpoint }, commits.touch);
    this.#live.set(flow.id, flow);
    responders.add(beginning, 1);
    flow.touch();
    return flow;
  }

  /** Calls `action` with the flow, loading it if need be. Calls for one flow keep their order. */
  with<T>(id: string, action: (found: Found) => T): T | Promise<T> {
    const { state, ownership } = this.#options;
    if (state.isStopped) return Promise.reject(nodeStopped());
    let loading = this.#loading.get(id);
    const live = this.#live.get(id);
    if (live && !loading) return action(live);
    if (!ownership.owns(id)) return Promise.reject(flowMoved());
    const guard = ownership.guard(id);
    if (!loading) {
      loading = this.#load(id, guard);
      this.#loading.set(id, loading);
      const forget = (): boolean => this.#loading.delete(id);
      void loading.then(forget, forget);
    }
    return loading.then((row) => {
      guard();
      return action(this.#live.get(id) ?? row);
    });
  }

  /** Lets a flow with nothing left to commit leave memory, at once or when it has waited a while. */
  rest(flow: LiveFlow): void {
    const { clock, state, crashes } = this.#options;
    const isBusy = flow.summary.wakeAtMs === 0;
    this.#timers.get(flow)?.();
    if (flow.quarantine.isActive) return;
    const room = crashes.isStrict ? 0 : flow.waitsForPeer ? MAX_IN_MEMORY : MAX_IN_MEMORY_FOR_LONG_WAITS;
    if (state.isStopped || flow.isDormant || (!isBusy && this.#live.size > room)) return this.#evict(flow);
    const delayMs = Math.min((flow.dueAtMs ?? Infinity) - clock.now(), isBusy ? Infinity : IDLE_MS);
    if (delayMs === Infinity) return;
    const ring = (): void => {
      flow.wake();
      if (!this.#isCommitted(flow)) return;
      if (!isBusy && delayMs === IDLE_MS) this.#evict(flow);
      else this.rest(flow);
    };
    this.#timers.set(flow, clock.setTimer(Math.max(delayMs, 0), ring));
  }

  /** Has every flow in memory look at its timers again, as they must after the clock has stepped. */
  wakeAll(): void {
    for (const flow of [...this.#live.values()]) {
      flow.wake();
      if (this.#isCommitted(flow)) this.rest(flow);
    }
  }

  /** Takes a flow out of memory. What it has not committed is lost, and those who wait for that get `reason`. */
  unload(flow: LiveFlow, reason: Error): void {
    this.#timers.get(flow)?.();
    this.#timers.delete(flow);
    this.#live.delete(flow.id);
    this.#options.commits.forget(flow);
    flow.unload(reason);
    this.#options.crashes.unloaded(flow);
  }

  keepOnly(ownership: Ownership): void {
    for (const flow of this.#live.values()) if (!ownership.owns(flow.id)) this.unload(flow, flowMoved());
  }

  stop(): void {
    for (const flow of [...this.#live.values()]) this.unload(flow, nodeStopped());
  }

  #isCommitted(flow: LiveFlow): boolean {
    return !this.#options.commits.isDirty(flow) && !flow.isCommitting;
  }

  /** @param guard throws if the flow has been another worker's since the call, so that what was read may be stale */
  async #load(id: string, guard: () => void): Promise<FlowRow | undefined> {
    const { resources, state, commits, doubts, admission, loadRow } = this.#options;
    if (doubts.isInDoubt(id)) await doubts.resolve(id);
    const row = await loadRow(id);
    guard();
    if (!row || hasEnded(row)) return row;
    const flow = await loadFlow(resources, row, commits.touch);
    if (state.isStopped) throw nodeStopped();
    guard();
    this.#live.set(id, flow);
    flow.touch();
    admission.admit(flow);
    return undefined;
  }

  #evict(flow: LiveFlow): void {
    const { parked } = this.#options.admission;
    this.unload(flow, this.#evicted);
    if (!parked.has(flow.id)) this.#options.wakeAt(flow.summary.wakeAtMs);
    else if (hasEnded(flow)) parked.delete(flow.id);
  }
}
