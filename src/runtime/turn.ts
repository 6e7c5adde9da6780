import type { StateRef } from '../ledger/states/state.js';
import type { Receipt } from '../node/messaging/courier.js';
import type { FlowRow } from '../node/ports/flow-store.js';
import type { KeyRow, TransactionRow } from '../node/ports/ledger-store.js';
import type { HandedLocks } from '../node/ports/vault-store.js';
import type { Envelope } from './sessions/wire.js';

/** What a flow has done since it was last taken into a commit. None of it shows until that commit has succeeded. */
export class Turn {
  readonly outgoing: (Envelope & { readonly peer: string })[] = [];
  /** The messages that it took in. */
  readonly receipts: Receipt[] = [];
  readonly transactions: TransactionRow[] = [];
  readonly keys: KeyRow[] = [];
  readonly blobs: { key: string; text?: string }[] = [];
  readonly facts: { name: string; value?: string }[] = [];
  /** Flows that the node is to run from this commit on. */
  readonly spawned: FlowRow[] = [];
  readonly firedSchedules: StateRef[] = [];
  readonly handedLocks: HandedLocks[] = [];
  /** Called with nothing once the turn is durable, or with the reason why it never will be. */
  readonly waiters: ((failure?: Error) => void)[] = [];

  get writesLedger(): boolean {
    return this.transactions.length + this.keys.length + this.blobs.length + this.facts.length > 0;
  }
}
