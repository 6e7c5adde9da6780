import type { PublicKey } from '../ledger/keys/keys.js';
import type { Party } from '../ledger/keys/party.js';
import type { StateRef } from '../ledger/states/state.js';
import type { SecondSpend, HeldVerdicts, ProvenVerdict, VerdictCursor } from './protocols/healing/verdicts.js';
import type { Session } from './session.js';

/** Says that this node and a peer both hold a final transaction, and that each may give it back to the other. */
export interface Share {
  readonly peer: PublicKey;
  readonly txId: string;
  /** JSON of the terms on which it is shared, unless they are the usual ones. */
  readonly terms?: string;
  /** What the peer sealed for this node to keep. */
  readonly voucher?: string;
  /** The peer's signature that it accepted the transaction, if it did so without signing. */
  readonly receipt?: string;
  /** Whether it is only inferred from a transaction of the first release, and the peer has yet to confirm it. */
  readonly isInferred?: boolean;
}

/** A share with its place in the order of writing, in which parents mostly come before their children. */
export type StoredShare = Share & { readonly position: number };

/** So many leading hex digits of a transaction's id name its bucket. */
export const BUCKET_DIGITS = 3;

/** The shares with one peer whose ids start alike. Each commit keeps this up to date. */
export interface ShareBucket {
  readonly prefix: string;
  readonly count: number;
  /** The sum of the ids as numbers, in decimal. */
  readonly sum: string;
}

/** What reconciliation reads. It sees only what is committed. */
export interface ShareReads {
  loadShares(peer: PublicKey, txIds: readonly string[]): Promise<StoredShare[]>;
  /** By position, from just past `after`. */
  listShares(
    peer: PublicKey,
    page: { readonly after: number; readonly limit: number; readonly onlyInferred: boolean },
  ): Promise<StoredShare[]>;
  /** The position that exactly `count` shares come after, or 0 if there are no more than that. */
  sharePositionBefore(peer: PublicKey, count: number): Promise<number>;
  /** The shares whose ids start with some hex digits, in any order. */
  sharesWithin(peer: PublicKey, prefix: string): Promise<Pick<StoredShare, 'txId' | 'position'>[]>;
  /** The buckets that are not empty, and whose names start with some hex digits. */
  shareBuckets(peer: PublicKey, prefix: string): Promise<ShareBucket[]>;
  /** The ids of recorded transactions by position, from just past `after`. */
  listTransactions(page: {
    readonly after: number;
    readonly limit: number;
  }): Promise<{ id: string; position: number }[]>;
  /** For each of these states that is consumed, the id of the transaction that consumed it. */
  loadConsumers(refs: readonly StateRef[]): Promise<Map<StateRef, string>>;
}

/** A peer's answer to a greeting. A node of the first release gives no fingerprint, and takes no part in healing. */
export interface Greeting {
  readonly peer: Party;
  readonly fingerprint?: string;
}

/** What the protocols that heal the ledger may do, besides all that other machines may. */
export interface HealingHost {
  /** Names this node's latest loss of data, if it has had one. */
  readonly epoch: string | undefined;
  /** Whether the node has yet to get back from its peers what it lost. */
  readonly isRecovering: boolean;
  /** Gives the reads, once they would see all that the flow has written. */
  read(): Promise<ShareReads>;
  /**
   * Adds a share to the turn. If there is one already, this gives it the voucher or receipt that it brings, and with a
   * voucher its terms.
   */
  share(share: Share): void;
  /** The next batch of a notary's verdicts that this node holds, in flows and in its records. */
  heldVerdicts(notary: Party, at: VerdictCursor): Promise<HeldVerdicts>;
  /** For a notary: stores verdicts that it once gave, and gives the inputs that another transaction has spent too. */
  restoreVerdicts(verdicts: readonly ProvenVerdict[]): Promise<SecondSpend[]>;
  /** The ids of the transactions that this node holds in flight, and will share with a peer if they become final. */
  inFlightWith(peer: Party): Promise<string[]>;
  seal(text: string): string;
  /** Gives nothing unless this node sealed it. */
  unseal(sealed: string): string | undefined;
  /** Greets a peer again and again, until the returned function is called. */
  greet(peer: Party, onAnswer: (greeting: Greeting) => void): () => void;
  /** Has the node compare with all its peers soon, and reconcile with those that differ. */
  compareSoon(): void;
  /** Has the node end the held searches for spenders that a round may have brought. */
  retrySearches(): void;
  /** Ends, in all flows, the sessions with this session's peer that began before that peer lost its data. */
  endForgottenSessions(session: Session): Promise<void>;
}
