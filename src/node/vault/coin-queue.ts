import type { Clock } from '../ports/clock.js';
import type { CoinRequest, CoinResult, VaultStore } from '../ports/vault-store.js';

type Request = Omit<CoinRequest, 'yields'>;

/** A selection that is under way. A call to `wake` that comes while it is not asleep ends its next sleep. */
class Waiter {
  #woken = false;
  #resume: (() => void) | undefined;

  wake(): void {
    this.#woken = true;
    this.#resume?.();
  }

  async sleep(): Promise<void> {
    if (!this.#woken) await new Promise<void>((resolve) => (this.#resume = resolve));
    this.#woken = false;
  }
}

/** Sets of waiters by key, each in the order of joining. */
class Groups {
  readonly #groups = new Map<string, Set<Waiter>>();

  join(key: string, waiter: Waiter): void {
    this.#groups.set(key, (this.#groups.get(key) ?? new Set<Waiter>()).add(waiter));
  }

  leave(key: string, waiter: Waiter): void {
    const group = this.#groups.get(key);
    if (group?.delete(waiter) && group.size === 0) this.#groups.delete(key);
  }

  members(key: string): Iterable<Waiter> {
    return this.#groups.get(key) ?? [];
  }

  first(key: string): Waiter | undefined {
    const [first] = this.members(key);
    return first;
  }

  keys(): Iterable<string> {
    return this.#groups.keys();
  }
}

/**
 * Makes the selections of one node wait their turn. Those that ask for the same kind of coin stand in one line, and only
 * the first of a line tries again when coins come free: so a large payment is not starved, and a crowd costs no more
 * than one.
 */
export class CoinQueue {
  readonly #storage: Pick<VaultStore, 'selectCoins'>;
  readonly #clock: Pick<Clock, 'setTimer'>;
  readonly #lines = new Groups();
  readonly #flows = new Groups();
  /** Waiters whose flows hold locks. In a line, they could stand behind one that waits for those very locks. */
  readonly #holders = new Set<Waiter>();

  constructor(
    storage: Pick<VaultStore, 'selectCoins'>,
    clock: Pick<Clock, 'setTimer'>,
    readonly loss?: { readonly isRecovering: boolean },
  ) {
    this.#storage = storage;
    this.#clock = clock;
  }

  /** To be called whenever locks may have been released or coins recorded. */
  wake(): void {
    for (const waiter of this.#holders) waiter.wake();
    for (const line of this.#lines.keys()) this.#lines.first(line)?.wake();
  }

  /** Resolves with `locked` only once the time is up, or `stopped` is aborted. */
  async select(request: Request, timeoutMs: number, stopped: AbortSignal): Promise<CoinResult> {
    const { flowId, criteria, account, amount } = request;
    const line = JSON.stringify([criteria, account, amount.currency]);
    const waiter = new Waiter();
    const wake = (): void => waiter.wake();
    let expired = timeoutMs === 0;
    let cancelTimer: (() => void) | undefined;
    this.#lines.join(line, waiter);
    this.#flows.join(flowId, waiter);
    stopped.addEventListener('abort', wake);
    try {
      for (;;) {
        const yields = (this.#lines.first(line) ?? waiter) !== waiter;
        // Until the node has recovered, any coin may be spent.
        const result: CoinResult = this.loss?.isRecovering
          ? { outcome: 'locked', holdsLocks: false }
          : await this.#storage.selectCoins({ ...request, yields });
        if (result.outcome === 'selected') for (const sibling of this.#flows.members(flowId)) sibling.wake();
        if (result.outcome !== 'locked' || expired) return result;
        if (result.holdsLocks && !this.#holders.has(waiter)) {
          this.#holders.add(waiter);
          this.#leaveLine(line, waiter);
          // It was not among those that are woken while its attempt was under way.
          wake();
        }
        cancelTimer ??= this.#clock.setTimer(timeoutMs, () => {
          expired = true;
          wake();
        });
        if (!stopped.aborted) await waiter.sleep();
        if (stopped.aborted) return result;
      }
    } finally {
      cancelTimer?.();
      stopped.removeEventListener('abort', wake);
      this.#flows.leave(flowId, waiter);
      this.#holders.delete(waiter);
      this.#leaveLine(line, waiter);
    }
  }

  #leaveLine(line: string, waiter: Waiter): void {
    const wasFirst = this.#lines.first(line) === waiter;
    this.#lines.leave(line, waiter);
    if (wasFirst) this.#lines.first(line)?.wake();
  }
}
