import type { StateAndRef, StateRef } from '../../ledger/states/state.js';
import type { KeyStore } from './key-store.js';
import type { SecondSpend, ProvenVerdict } from '../../machines/protocols/healing/verdicts.js';
import type { FactRow } from '../../runtime/rows.js';

export type { SecondSpend, ProvenVerdict } from '../../machines/protocols/healing/verdicts.js';
export type { KeyRow, TransactionRow } from '../../runtime/rows.js';

/** A recorded transaction's place in the ledger's graph. A parent's `position` is below its child's. */
export interface TransactionLink {
  readonly id: string;
  readonly position: number;
  readonly parents: readonly string[];
  /** The length of its text. */
  readonly bytes: number;
}

/** What a notary is asked to allow. `timing` is where the notary's clock stands in the transaction's time window. */
export interface Claim {
  readonly txId: string;
  readonly inputs: readonly StateRef[];
  readonly references: readonly StateRef[];
  readonly timing: 'early' | 'within' | 'late';
}

export type Verdict =
  | { readonly outcome: 'signed' | 'early' | 'late' }
  | { readonly outcome: 'conflict'; readonly spent: readonly { ref: StateRef; consumedBy: string }[] };

export interface LedgerStore extends KeyStore {
  /** The text of each of these transactions that is recorded, by id. */
  loadTransactions(ids: readonly string[]): Promise<Map<string, string>>;
  loadLinks(ids: readonly string[]): Promise<TransactionLink[]>;
  /** Outputs of recorded transactions, whether consumed or not and whether the vault shows them or not. */
  loadStates(refs: readonly StateRef[]): Promise<StateAndRef[]>;
  /**
   * Decides claims in order, each seeing those before it. A transaction that was `signed` or `late` before is so again,
   * whatever has happened since. Otherwise an input or reference that another transaction consumed gives `conflict`;
   * then `timing` gives `early`, which leaves no trace, or `late`; else all inputs become consumed. The decisions are
   * durable no later than the next commit that succeeds.
   */
  claim(claims: readonly Claim[]): Promise<Verdict[]>;
  /**
   * Stores verdicts that were given before, as durably as `claim`. A signature takes the place of a refusal, and never the
   * reverse. An input keeps its first consumer: if that is another transaction, it is among the results.
   */
  restoreVerdicts(verdicts: readonly ProvenVerdict[]): Promise<SecondSpend[]>;
  /** The facts whose names are a prefix and then letters or digits, by name, from just past `after`. */
  listFacts(prefix: string, page: { readonly limit: number; readonly after?: string }): Promise<Required<FactRow>[]>;
  /** Durable when it resolves. The caller has checked that `hash` is the SHA-256 of `bytes`. */
  putAttachment(hash: string, bytes: Uint8Array): Promise<void>;
  /** The size of each of these attachments that is held, by hash. */
  attachmentSizes(hashes: readonly string[]): Promise<Map<string, number>>;
  /** Reads no more than the range asked for, which ends early at the end of the attachment. */
  readAttachment(hash: string, range?: { offset: number; length: number }): Promise<Uint8Array | undefined>;
}
