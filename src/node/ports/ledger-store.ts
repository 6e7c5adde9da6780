import type { KeyCertificate } from '../../ledger/keys/key-certificate.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { StateAndRef, StateRef } from '../../ledger/states/state.js';
import type { StateRow } from './vault-store.js';

/**
 * A final transaction whose parents are recorded already, or come earlier in the same batch. Recording it again changes
 * nothing, but that a state may become more visible.
 */
export interface TransactionRow {
  readonly id: string;
  /** The canonical JSON of the signed transaction. */
  readonly text: string;
  readonly parents: readonly string[];
  readonly inputs: readonly StateRef[];
  /** Every output, also those that the vault does not show: a later transaction may need them to be verified. */
  readonly outputs: readonly StateRow[];
  readonly recordedAtMs: number;
}

/** A recorded transaction's place in the ledger's graph. A parent's `position` is below its child's. */
export interface TransactionLink {
  readonly id: string;
  readonly position: number;
  readonly parents: readonly string[];
  /** The length of its text. */
  readonly bytes: number;
}

/** A confidential key whose owner is known. The first row for a key stands. */
export interface KeyRow {
  readonly certificate: KeyCertificate;
  /** For a key of this node: what derives it from the legal key. It is no secret. */
  readonly label?: string;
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

export interface LedgerStore {
  /** The text of those that are recorded, by id. */
  loadTransactions(ids: readonly string[]): Promise<Map<string, string>>;
  loadLinks(ids: readonly string[]): Promise<TransactionLink[]>;
  /** Outputs of recorded transactions, whether consumed or not and whether the vault shows them or not. */
  loadStates(refs: readonly StateRef[]): Promise<StateAndRef[]>;
  loadKeys(keys: readonly PublicKey[]): Promise<KeyRow[]>;
  /**
   * Decides claims in order, each seeing those before it. A transaction that was `signed` or `late` before is so again,
   * whatever has happened since. Otherwise an input or reference that another transaction consumed gives `conflict`;
   * then `timing` gives `early`, which leaves no trace, or `late`; else all inputs become consumed. The decisions are
   * durable no later than the next commit that succeeds.
   */
  claim(claims: readonly Claim[]): Promise<Verdict[]>;
  /** Durable when it resolves. The caller has checked that `hash` is the SHA-256 of `bytes`. */
  putAttachment(hash: string, bytes: Uint8Array): Promise<void>;
  /** The sizes of those that are held, by hash. */
  attachmentSizes(hashes: readonly string[]): Promise<Map<string, number>>;
  /** Reads no more than the range asked for, which ends early at the end of the attachment. */
  readAttachment(hash: string, range?: { offset: number; length: number }): Promise<Uint8Array | undefined>;
}
