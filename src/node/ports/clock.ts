/** A node's only source of time and of later turns of the event loop. A test supplies one that skips time. */
export interface Clock {
  /** Milliseconds since 1970. */
  now(): number;
  /** Calls back once, after `delayMs` or later, unless the returned function is called first. */
  setTimer(delayMs: number, callback: () => void): () => void;
  /** Calls back once the promises that are ready have run, without time passing. */
  defer(callback: () => void): void;
}
