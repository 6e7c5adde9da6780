import type { PublicKey } from '../ledger/keys/keys.js';
import type { StateRef } from '../ledger/states/state.js';
import type { TrailChange } from '../machines/progress/trail.js';
import type {
  FactRow,
  FlowBlob,
  FlowRow,
  HandedLocks,
  HistoryRow,
  KeyRow,
  ScheduleRow,
  TransactionRow,
} from './rows.js';
import type { Share } from '../machines/healing-host.js';

/**
 * All that a flow did between two commits. It is plain data, which could cross to another thread, and nothing in it has
 * happened yet. Whoever performs it keeps this order:
 *
 * 1. Write all of `commit` in one database transaction, which other turns may share.
 * 2. Once that has succeeded, send the messages of `commit.outbox`, and then do what `afterCommit` says.
 * 3. If it fails, do nothing of step 2. Throw the flow's live actors away, and load it again from its last checkpoint.
 */
export interface Turn {
  readonly commit: {
    /** The flow's next revision, with its checkpoint unless it has ended. */
    readonly flow: FlowRow;
    readonly blobs: readonly FlowBlob[];
    readonly history?: HistoryRow;
    /** In the order of sending. Each stays stored until its peer acknowledges it. */
    readonly outbox: readonly OutgoingMessage[];
    readonly transactions: readonly TransactionRow[];
    readonly keys: readonly KeyRow[];
    readonly shares: readonly Share[];
    readonly facts: readonly FactRow[];
    /** New flows, which the node runs from this commit on. */
    readonly spawned: readonly FlowRow[];
    /** The states whose schedules started this flow. Deleting those schedules here makes each fire once. */
    readonly firedSchedules: readonly StateRef[];
    /** The schedule of a flow that has failed in this turn, set for its next attempt. */
    readonly retriedSchedules: readonly ScheduleRow[];
    readonly handedLocks: readonly HandedLocks[];
  };
  readonly afterCommit: {
    /** The messages to acknowledge. A peer deletes what is acknowledged, so its effect must be durable first. */
    readonly receipts: readonly Receipt[];
    /** The steps to show to those who follow the flow. */
    readonly progress: readonly TrailChange[];
    /** What to log, if the flow failed, was killed or was held in this turn. */
    readonly failure?: FailureReport;
  };
}

/** A message, as it is stored and sent. */
export interface OutgoingMessage {
  readonly flowId: string;
  readonly peer: PublicKey;
  readonly line: string;
  /** What the peer's acknowledgement will call it. */
  readonly key: string;
}

/** Names a peer's message that has been taken in. */
export interface Receipt {
  readonly peer: PublicKey;
  readonly key: string;
}

export interface FailureReport {
  readonly code: string;
  readonly errorId?: string;
  readonly step?: string;
  readonly peer?: string;
  readonly cause: string;
  /** Only for an error that nobody expected. */
  readonly stack?: string;
}
