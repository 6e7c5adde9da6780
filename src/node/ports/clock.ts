/** A node's only source of time and of later turns of the event loop. A test supplies one that skips time. */
export interface Clock {
  /** Milliseconds since 1970. It may step ahead or back, as a wall clock does. */
  now(): number;
  /** @internal Says that `now` moves only as the timers do, which spares the node a look at it each second. */
  readonly neverSteps?: boolean;
  /** Calls back once, after `delayMs` have really passed or later, unless the returned function is called first. */
  setTimer(delayMs: number, callback: () => void): () => void;
  /** Calls back once the promises that are ready have run, without time passing. */
  defer(callback: () => void): void;
}
