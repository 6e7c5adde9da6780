import { Alarm } from './alarm.js';
import type { Engine } from './engine.js';
import { FORGOTTEN_BEFORE } from './ports/workers.js';

const PAGE = 1_000;
const HOUR_MS = 3_600_000;

/**
 * Deletes flows some time after they ended. A responder's row is what keeps a repeated opening from starting it again,
 * so the node first commits the time before which it refuses openings, and deletes only rows from before that time.
 */
export class Retention {
  forgottenBeforeMs = 0;
  readonly #alarm: Alarm;

  constructor(
    private readonly engine: Engine,
    private readonly retentionMs: number,
  ) {
    this.#alarm = new Alarm(engine.shared.environment, () => this.#prune());
  }

  async load(): Promise<void> {
    const { storage, clock } = this.engine.shared.environment;
    const stored = Number((await storage.loadFact(FORGOTTEN_BEFORE)) ?? 0);
    this.forgottenBeforeMs = Math.max(this.forgottenBeforeMs, stored);
    if (this.retentionMs !== Infinity) this.#alarm.set(clock.now() + Math.min(this.retentionMs, 60_000));
  }

  stop(): void {
    this.#alarm.stop();
  }

  async #prune(): Promise<number> {
    const { committer, shared } = this.engine;
    const { storage, clock } = shared.environment;
    const beforeMs = Math.max(this.forgottenBeforeMs, Math.floor(clock.now() - this.retentionMs));
    committer.setFact(FORGOTTEN_BEFORE, String(beforeMs));
    const failure = await committer.flushed();
    if (failure) throw failure;
    this.forgottenBeforeMs = Math.max(this.forgottenBeforeMs, beforeMs);
    while (!this.engine.stopped && (await storage.pruneFlows(beforeMs, PAGE)) === PAGE) {
      await new Promise<void>((resolve) => clock.defer(resolve));
    }
    return clock.now() + Math.min(Math.max(this.retentionMs / 30, 1_000), 24 * HOUR_MS);
  }
}
