import { LiveFlow } from '../../runtime/live-flow.js';
import { STEP_MS } from '../../runtime/xstate/timers.js';
import type { CommitLoop } from '../commit/commit-loop.js';
import type { Environment } from '../environment.js';
import type { WakeTime } from '../ports/flow-store.js';
import type { RunState } from '../run-state.js';
import { Alarm } from '../time/alarm.js';
import { LAST_TIMER } from '../time/clock-readings.js';
import type { FlowCache } from './flow-cache.js';
import type { Ownership } from './ownership.js';

const PAGE = 256;

interface WakeupsOptions {
  readonly environment: Pick<Environment, 'storage' | 'clock' | 'logger'>;
  readonly state: RunState;
  readonly ownership: Ownership;
  readonly flows: Pick<FlowCache, 'has' | 'with' | 'wakeAll'>;
  readonly commits: Pick<CommitLoop, 'flushed'>;
  /** The flows that must not start until the node resumes. */
  readonly parked: ReadonlySet<string>;
}

/** Loads stored flows when their timers are due, and has those timers mended when the clock goes back. */
export class Wakeups {
  readonly #options: WakeupsOptions;
  readonly #waking: Alarm;
  readonly #repairing: Alarm;
  #stopWatchingClock: (() => void) | undefined;

  constructor(options: WakeupsOptions) {
    this.#options = options;
    this.#waking = new Alarm(options.environment, () => this.#wakeDue());
    this.#repairing = new Alarm(options.environment, () => this.#repairTimers());
  }

  /** Follows the clock's steps from now on, and makes up for one that it took back while the node was stopped. */
  async watchClock(): Promise<void> {
    const { storage, clock } = this.#options.environment;
    if (Number(await storage.loadFact(LAST_TIMER)) > clock.now() + STEP_MS) this.#repairing.set(0);
    if (this.#options.state.isStopped) return;
    this.#stopWatchingClock ??= clock.onStep((byMs) => {
      if (byMs < 0) this.#repairing.set(0);
      this.#options.flows.wakeAll();
    });
  }

  /** Loads the flows that are due, now and from now on. */
  wakeDue(): void {
    if (!this.#options.state.isOffline) this.#waking.set(0);
  }

  wakeAt(atMs: number | undefined): void {
    this.#waking.set(atMs);
  }

  stop(): void {
    this.#waking.stop();
    this.#repairing.stop();
    this.#stopWatchingClock?.();
  }

  /** Gives the time at which the next flow is due. */
  async #wakeDue(): Promise<number | undefined> {
    const { environment, state, flows, commits } = this.#options;
    for (let after: WakeTime | undefined; !state.isStopped;) {
      const page = await environment.storage.wakeTimes({ limit: PAGE, after });
      const due = page.filter(({ wakeAtMs }) => wakeAtMs <= environment.clock.now());
      await this.#wake(due.filter(({ id }) => !flows.has(id)));
      if (due.length < PAGE) return page[due.length]?.wakeAtMs;
      await commits.flushed();
      after = due.at(-1);
    }
    return undefined;
  }

  /** Loads the flows that were stored with a timer before the clock went back. Each mends its own as it is loaded. */
  async #repairTimers(): Promise<undefined> {
    const { environment, state, commits } = this.#options;
    const { storage, clock } = environment;
    const [{ setBackMs }, nowMs] = [clock, clock.now()];
    for (let after: WakeTime | undefined; !state.isStopped;) {
      const page = await storage.wakeTimes({ limit: PAGE, after });
      const rows = await storage.loadFlows(page.map(({ id }) => id));
      await this.#wake(rows.filter(({ updatedAtMs }) => updatedAtMs > nowMs + STEP_MS));
      if (page.length < PAGE) break;
      await commits.flushed();
      after = page.at(-1);
    }
    if (clock.setBackMs === setBackMs) clock.setBackMs = 0;
    return undefined;
  }

  #wake(candidates: readonly { readonly id: string }[]): Promise<unknown> {
    const { flows, ownership, parked } = this.#options;
    const own = candidates.filter(({ id }) => ownership.owns(id) && !parked.has(id));
    return Promise.all(own.map(async ({ id }) => flows.with(id, (flow) => flow instanceof LiveFlow && flow.wake())));
  }
}
