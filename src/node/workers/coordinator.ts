import type { Dispatcher } from '../flows/commands.js';
import type { UnfinishedCount } from '../ports/flow-store.js';

/** The work that a node has left. */
export interface Backlog {
  flows: UnfinishedCount[];
  /** For each peer's key, the messages that it has not acknowledged. */
  messages: { peer: string; count: number }[];
  /** From a worker: whether a drain that any of the workers began is complete. */
  isDrained?: boolean;
}

/** All that differs between a process that runs its node alone and one of several workers. */
export interface Coordinator {
  readonly dispatcher: Dispatcher;
  /** Takes up what must be known before the transport opens. */
  load(): Promise<void>;
  /** Begins to run this process's flows, once the transport is open. */
  start(): Promise<void>;
  backlog(): Promise<Backlog>;
  drain(): Promise<void>;
  resume(): void;
  stop(): Promise<void>;
}
