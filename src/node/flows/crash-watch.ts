import { HoldError } from '../../machines/hold.js';
import { Alarm } from '../time/alarm.js';
import type { CommitLoop } from '../commit/commit-loop.js';
import type { Environment } from '../environment.js';
import type { CrashRecord } from '../../runtime/checkpoint/checkpoint.js';
import type { LiveFlow } from '../../runtime/live-flow.js';
import { RUNNING } from '../ports/storage.js';

/** For this long after an unclean end, a flow notes in its checkpoint that it is about to run. */
const WATCH_MS = 60_000;
/** A flow that has run for this long without the process ending is cleared. */
const CLEARED_AFTER_MS = 600_000;
const SUSPECT_FROM_ENDS = 2;
const HELD_FROM_ENDS = 3;
/** Long enough for the suspects to be loaded, so that they can be put in order. */
const GATHER_MS = 100;
const FIRST_TRIAL_MS = 1_000;
/** More suspects than this are started half at a time, and fewer one at a time. */
const FEW_SUSPECTS = 8;

/** A suspect that has yet to be started. */
interface Suspect {
  readonly flow: LiveFlow;
  readonly ends: number;
  readonly group: number;
}

function factName(shard: number | undefined): string {
  return shard === undefined ? RUNNING : `${RUNNING}:${shard}`;
}

/**
 * Finds the flow that keeps ending the process, and holds it. Flows that were running at two unclean ends in a row are
 * suspects. They are started in groups, with a pause after each, and the group that was started last before one crash is
 * the first after it, so the culprit is soon the only suspect that runs. Only then is it held.
 */
export class CrashWatch {
  /** The facts that are yet to tell the database what this process runs. */
  readonly #unnoted = new Set<string>();
  readonly #noting: Alarm;
  readonly #marked = new Set<LiveFlow>();
  readonly #timers = new Map<'watch' | 'clear' | 'trial', () => void>();
  #run = '';
  #waiting: Suspect[] = [];
  #onTrial: LiveFlow[] = [];
  #groups = 0;
  /** How many unclean ends in a row came before this run. */
  #ends = 0;
  /** The facts of all that this process runs. Each says how many unclean ends in a row its end would make. */
  readonly #held = new Set<string>();

  constructor(
    private readonly environment: Pick<Environment, 'storage' | 'clock' | 'logger' | 'newId'>,
    private readonly commits: Pick<CommitLoop, 'setFact' | 'flushed'>,
  ) {
    this.#noting = new Alarm(environment, () => this.#note());
  }

  /** Notes that this process runs these shards from now on, or with `[undefined]` the whole node. */
  async takeUp(shards: readonly (number | undefined)[]): Promise<void> {
    const names = shards.map(factName);
    const found = await Promise.all(names.map((name) => this.environment.storage.loadFact(name)));
    if (found.some(Boolean)) {
      this.#ends = Math.max(this.#ends, ...found.map((ends) => Number(ends) || 0));
      this.#run ||= this.environment.newId();
      this.#after('watch', WATCH_MS, () => {
        this.#ends = 0;
        for (const name of this.#held) this.#unnoted.add(name);
        this.#noting.set(0);
      });
      this.#after('clear', CLEARED_AFTER_MS, () => this.#clear());
    }
    for (const name of names) for (const set of [this.#held, this.#unnoted]) set.add(name);
    await this.#note().catch(() => this.#noting.set(0));
  }

  /** The next commit says that this process gave these shards up in good order. */
  handOver(shards: readonly (number | undefined)[]): void {
    for (const name of shards.map(factName)) {
      for (const set of [this.#held, this.#unnoted]) set.delete(name);
      this.commits.setFact(name, '');
    }
  }

  /** Whether a flow that waits must leave memory, so that whatever wakes it comes through `admit`. */
  get isStrict(): boolean {
    return this.#ends >= SUSPECT_FROM_ENDS;
  }

  /** Activates a flow: at once, or after a crash when it is safe to. */
  admit(flow: LiveFlow): void {
    const record = flow.crashes;
    if (!this.#timers.has('watch') || flow.status !== 'running') {
      flow.crashes = undefined;
      return flow.activate();
    }
    const hasCrashed = record ? record.run !== this.#run : flow.wasInterrupted;
    const ends = (record?.ends ?? 0) + Number(hasCrashed);
    if (hasCrashed && record?.alone && ends >= HELD_FROM_ENDS) {
      const message = `The node's process ended ${ends} times in a row while this flow was running. Mend the cause, then retry the flow, or kill it.`;
      return flow.hold(new HoldError(message, { code: 'CRASH_LOOP' }));
    }
    flow.quarantine.begin();
    if (ends < SUSPECT_FROM_ENDS) return this.#start(flow, { run: this.#run, ends });
    this.#waiting.push({ flow, ends, group: record?.group ?? 0 });
    if (!this.#timers.has('trial')) this.#after('trial', GATHER_MS, () => this.#tryNext());
  }

  /** A flow that has committed a turn without its crash record is no longer under suspicion. */
  committed(flow: LiveFlow): void {
    if (!flow.crashes) this.#unmark(flow);
  }

  unloaded(flow: LiveFlow): void {
    this.#unmark(flow);
  }

  stop(): void {
    this.#noting.stop();
    for (const cancel of this.#timers.values()) cancel();
    this.#onTrial = [];
  }

  async #note(): Promise<undefined> {
    if (this.#unnoted.size === 0) return;
    const names = [...this.#unnoted];
    for (const name of names) this.commits.setFact(name, String(this.#ends + 1));
    const failure = await this.commits.flushed();
    if (failure) throw failure;
    for (const name of names) this.#unnoted.delete(name);
  }

  #start(flow: LiveFlow, record: CrashRecord): void {
    flow.crashes = record;
    this.#marked.add(flow);
    const run = (): void => {
      if (!flow.quarantine.isActive) return;
      flow.quarantine.end();
      flow.activate();
      flow.wake();
    };
    // A flow that leaves memory before its record is committed is admitted again when it is loaded.
    flow.durable().then(run, () => undefined);
  }

  /** The next suspects need not wait out a trial in which nobody is left. */
  #unmark(flow: LiveFlow): void {
    if (!this.#marked.delete(flow) || !this.#onTrial.includes(flow)) return;
    if (!this.#onTrial.some((each) => this.#marked.has(each))) this.#after('trial', 0, () => this.#tryNext());
  }

  #tryNext(): void {
    const waiting = this.#waiting.filter(({ flow }) => flow.quarantine.isActive);
    const [first] = waiting.sort((a, b) => b.ends - a.ends || b.group - a.group);
    if (!first) return;
    const alike = waiting.filter(({ ends, group }) => ends === first.ends && group === first.group).length;
    this.#onTrial = waiting.splice(0, alike > FEW_SUSPECTS ? Math.ceil(alike / 2) : 1).map(({ flow }) => flow);
    this.#waiting = waiting;
    const others = [...this.#marked].filter(({ crashes }) => crashes?.group !== undefined);
    for (const flow of others) if (flow.crashes?.alone) this.#amend(flow, { ...flow.crashes, alone: undefined });
    const alone = this.#onTrial.length + others.length === 1 || undefined;
    const record = { run: this.#run, ends: first.ends, group: ++this.#groups, alone };
    for (const flow of this.#onTrial) this.#start(flow, record);
    // A culprit that is slow to strike gets more time alone with each crash.
    const trialMs = Math.min(FIRST_TRIAL_MS * 4 ** (first.ends - SUSPECT_FROM_ENDS), CLEARED_AFTER_MS / 2);
    this.#after('trial', trialMs, () => this.#tryNext());
  }

  #clear(): void {
    for (const flow of this.#marked) if (!flow.quarantine.isActive) this.#amend(flow, undefined);
  }

  #amend(flow: LiveFlow, record: CrashRecord | undefined): void {
    flow.crashes = record;
    flow.touch();
  }

  #after(name: 'watch' | 'clear' | 'trial', delayMs: number, callback: () => void): void {
    this.#timers.get(name)?.();
    const ring = (): void => {
      this.#timers.delete(name);
      callback();
    };
    this.#timers.set(name, this.environment.clock.setTimer(delayMs, ring));
  }
}
