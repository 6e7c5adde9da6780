import { defined } from '../../base/assert.js';
import { messageOf, type PartitureError } from '../../base/errors.js';
import { callDetached } from '../../base/maybe-promise.js';
import type { TrailChange } from '../../machines/progress/trail.js';
import type { FlowRow, FlowSummary } from '../ports/flow-store.js';
import type { Logger } from '../ports/logger.js';

/** One commit of a flow. */
export interface Commit {
  readonly summary: FlowSummary;
  /** Absent when they are unknown, so that only the summary's trail tells where the flow is. */
  readonly changes?: readonly TrailChange[];
  readonly error?: PartitureError;
}

/** A follower that is further behind than this skips to the oldest that is kept, and catches up from its trail. */
const KEPT_COMMITS = 256;

/** The latest commits of one flow, in the order of their revisions. */
export class Feed {
  readonly #commits: Commit[] = [];
  readonly #wake = new Set<() => void>();

  constructor(private readonly feeds: Feeds) {}

  get revision(): number {
    return this.#commits.at(-1)?.summary.revision ?? 0;
  }

  /** The first commit that is kept after a revision, once there is one. */
  async after(revision: number, signal?: AbortSignal): Promise<Commit> {
    while (this.revision <= revision) {
      if (this.feeds.closedWith) throw this.feeds.closedWith;
      signal?.throwIfAborted();
      this.feeds.awaited.add(this);
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          signal?.removeEventListener('abort', wake);
          this.#wake.delete(wake);
          if (this.#wake.size === 0) this.feeds.awaited.delete(this);
          resolve();
        };
        signal?.addEventListener('abort', wake);
        this.#wake.add(wake);
      });
    }
    return defined(
      this.#commits.find(({ summary }) => summary.revision > revision),
      'the latest commit of a feed',
    );
  }

  append(commit: Commit): void {
    if (this.#commits.push(commit) > KEPT_COMMITS) this.#commits.shift();
    this.wake();
  }

  wake(): void {
    for (const wake of this.#wake) wake();
  }
}

/** Tells those who follow flows what has been committed. A flow that nobody follows costs nothing here. */
export class Feeds {
  /** The feeds that someone waits on, which must not be collected even if nobody holds them. */
  readonly awaited = new Set<Feed>();
  closedWith: PartitureError | undefined;
  readonly #feeds = new Map<string, WeakRef<Feed>>();
  readonly #listeners = new Set<(summary: FlowSummary) => void>();
  readonly #collected = new FinalizationRegistry<string>((id) => {
    if (!this.#feeds.get(id)?.deref()) this.#feeds.delete(id);
  });

  constructor(private readonly logger: Logger) {}

  follow(id: string): Feed {
    const known = this.#feeds.get(id)?.deref();
    if (known) return known;
    const feed = new Feed(this);
    this.#feeds.set(id, new WeakRef(feed));
    this.#collected.register(feed, id);
    return feed;
  }

  listen(listener: (summary: FlowSummary) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  get followed(): string[] {
    return [...this.#feeds.keys()];
  }

  isWanted(id: string): boolean {
    return this.#listeners.size > 0 || this.#feeds.has(id);
  }

  /** Tells a flow's followers of a revision that they have not seen. Unlike `publish`, it tells no listener. */
  catchUp(
    { checkpoint: _, ...summary }: FlowRow,
    changes?: readonly TrailChange[],
    error?: PartitureError,
  ): FlowSummary {
    const feed = this.#feeds.get(summary.id)?.deref();
    if (feed && summary.revision > feed.revision) feed.append({ summary, changes, error });
    if (summary.retainFromMs !== undefined) this.#feeds.delete(summary.id);
    return summary;
  }

  publish(row: FlowRow, changes?: readonly TrailChange[], error?: PartitureError): void {
    if (!this.isWanted(row.id)) return;
    const summary = this.catchUp(row, changes, error);
    const warn = (thrown: unknown): void =>
      this.logger.error({ flowId: summary.id, cause: messageOf(thrown) }, 'A listener to flows threw.');
    for (const listener of [...this.#listeners]) callDetached(() => listener(summary), warn);
  }

  close(error: PartitureError): void {
    this.closedWith = error;
    for (const feed of [...this.awaited]) feed.wake();
  }
}
