import { hasEnded, type FlowRow } from '../../runtime/rows.js';
import type { Feeds } from '../callers/feeds.js';
import type { Environment } from '../environment.js';
import type { Ownership } from '../flows/ownership.js';
import type { ResponderCounts } from '../flows/responder-counts.js';
import { Alarm } from '../time/alarm.js';

interface DoubtsOptions {
  readonly environment: Pick<Environment, 'storage' | 'clock' | 'logger'>;
  readonly feeds: Pick<Feeds, 'publish'>;
  readonly responders: Pick<ResponderCounts, 'add'>;
  readonly loadRow: (id: string) => Promise<FlowRow | undefined>;
  /** Takes up the messages that the outbox holds. */
  loadOutbox(): Promise<void>;
  /** Wakes all that waits for a commit, of which it may not have been told. */
  recovered(): void;
}

/** A commit that was reported as failed may have succeeded. This asks the database what became of its flows. */
export class Doubts {
  readonly #options: DoubtsOptions;
  readonly #inDoubt = new Map<string, { inquiry?: Promise<void> }>();
  readonly #alarm: Alarm;

  constructor(options: DoubtsOptions) {
    this.#options = options;
    this.#alarm = new Alarm(options.environment, () => this.#recover());
  }

  /** Notes that a flow has left memory with a turn that may or may not be durable. */
  doubt(id: string): void {
    this.#inDoubt.set(id, {});
  }

  isInDoubt(id: string): boolean {
    return this.#inDoubt.has(id);
  }

  /** Finds out what became of a flow. Nothing may run or begin under its id until then. */
  resolve(id: string): Promise<void> {
    const { environment, feeds, responders, loadRow } = this.#options;
    const doubt = this.#inDoubt.get(id) ?? {};
    const inquire = async (): Promise<void> => {
      const row = await loadRow(id);
      if (this.#inDoubt.get(id) !== doubt) return;
      // A flow that was lost before its first commit will never end, so nothing else would release its locks.
      if (!row) await environment.storage.unlockStates(id);
      this.#inDoubt.delete(id);
      if (row && !hasEnded(row)) responders.add(row, 1);
      if (row) feeds.publish(row);
    };
    return (doubt.inquiry ??= inquire().finally(() => (doubt.inquiry = undefined)));
  }

  /** Resolves all doubts after a pause, and then again until that succeeds. */
  runIn(delayMs: number): void {
    this.#alarm.set(this.#options.environment.clock.now() + delayMs);
  }

  keepOnly(ownership: Ownership): void {
    for (const id of this.#inDoubt.keys()) if (!ownership.owns(id)) this.#inDoubt.delete(id);
  }

  stop(): void {
    this.#alarm.stop();
  }

  async #recover(): Promise<undefined> {
    await this.#options.loadOutbox();
    await Promise.all([...this.#inDoubt.keys()].map((id) => this.resolve(id)));
    this.#options.recovered();
    return undefined;
  }
}
