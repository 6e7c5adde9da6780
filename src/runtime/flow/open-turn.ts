import type { PartitureError } from '../../base/errors.js';
import { stackOf } from '../../base/thrown.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { StateRef } from '../../ledger/states/state.js';
import type { TrailChange } from '../../machines/progress/trail.js';
import type {
  FactRow,
  FlowBlob,
  FlowRow,
  HandedLocks,
  HistoryRow,
  KeyRow,
  ScheduleRow,
  TransactionRow,
} from '../rows.js';
import { encodeLine, messageKey, type Envelope } from '../sessions/wire.js';
import type { FailureReport, Receipt, Turn } from '../turn.js';
import type { Share } from '../../machines/healing-host.js';

/** What is known of a turn only at its end. */
interface Ending {
  readonly flow: FlowRow;
  readonly history: HistoryRow | undefined;
  readonly progress: readonly TrailChange[];
  /** The error of a flow that failed, was killed or was held in this turn. */
  readonly error: PartitureError | undefined;
}

/** Where a flow's machines note what they do, until it is made into a `Turn`. */
export class OpenTurn {
  /** Not encoded yet, since the end of a session may still come to ride on its last message. */
  readonly outgoing: (Envelope & { readonly peer: PublicKey })[] = [];
  readonly receipts: Receipt[] = [];
  readonly transactions: TransactionRow[] = [];
  readonly keys: KeyRow[] = [];
  readonly shares: Share[] = [];
  readonly blobs: Omit<FlowBlob, 'flowId'>[] = [];
  readonly facts: FactRow[] = [];
  readonly spawned: FlowRow[] = [];
  readonly firedSchedules: StateRef[] = [];
  readonly retriedSchedules: ScheduleRow[] = [];
  readonly handedLocks: HandedLocks[] = [];
  /** Called with nothing once the turn is durable, or with the reason why it never will be. */
  readonly waiters: ((failure?: Error) => void)[] = [];

  /** Whether it holds something that the flow could read back, so that a read must wait for its commit. */
  get writesLedger(): boolean {
    return this.transactions.length + this.keys.length + this.shares.length + this.blobs.length + this.facts.length > 0;
  }

  toTurn({ flow, history, progress, error }: Ending): Turn {
    const { transactions, keys, shares, facts, spawned, firedSchedules, retriedSchedules, handedLocks, receipts } =
      this;
    const flowId = flow.id;
    const blobs = flow.checkpoint ? this.blobs.map(({ key, text }) => ({ flowId, key, text })) : [];
    const outbox = this.outgoing.map((message) => ({
      flowId,
      peer: message.peer,
      line: encodeLine(message),
      key: messageKey(message.header),
    }));
    return {
      commit: {
        flow,
        blobs,
        history,
        outbox,
        transactions,
        keys,
        shares,
        facts,
        spawned,
        firedSchedules,
        retriedSchedules,
        handedLocks,
      },
      afterCommit: { receipts, progress, failure: error && reportOf(error) },
    };
  }
}

function reportOf({ code, errorId, step, peer, message, cause }: PartitureError): FailureReport {
  return { code, errorId, step, peer, cause: message, stack: code === 'UNEXPECTED_ERROR' ? stackOf(cause) : undefined };
}
