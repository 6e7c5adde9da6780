import type { PublicKey } from '../../../ledger/keys/keys.js';
import type { StateRef } from '../../../ledger/states/state.js';
import type { FilteredTransactionJson } from '../../../ledger/transactions/filtered-transaction.js';
import type { Refusal } from '../../../ledger/transactions/refusal.js';
import type { SignedTransaction } from '../../../ledger/transactions/signed-transaction.js';
import type { Protocol } from '../../session.js';

// What a notary that rebuilds its verdicts, the members that show them, and their nodes have in common.

export const VERDICTS_PROTOCOL: Protocol = { name: 'partiture.verdicts', version: 1 };

/** How long each side waits for the other's next message. */
export const VERDICTS_TIMEOUT_MS = 60_000;

/** How far a member has searched its database. It never leaves the member, whose other business it would hint at. */
export type VerdictCursor =
  | { readonly in: 'flows'; readonly after?: { readonly id: string; readonly startedAtMs: number } }
  | { readonly in: 'transactions'; readonly after: number }
  | { readonly in: 'refusals'; readonly after?: string };

/** One batch of the verdicts of one notary that a member holds. */
export interface HeldVerdicts {
  readonly signed: readonly SignedTransaction[];
  readonly refused: readonly Refusal[];
  /** The ids of sessions on which a verdict may yet arrive, and of flows that may hold one but could not be read. */
  readonly awaited: readonly string[];
  /** Absent after the last batch. */
  readonly next?: VerdictCursor;
}

/** A verdict that a member has proved to the notary. A refusal has no inputs. */
export interface ProvenVerdict {
  readonly txId: string;
  readonly isSigned: boolean;
  readonly inputs: readonly StateRef[];
}

/** An input of the signed transaction `txId` that the notary has also let `consumedBy` spend. */
export type SecondSpend = { readonly ref: StateRef; readonly txId: string; readonly consumedBy: string };

/** What one member has shown a notary that had lost data. */
export interface RebuiltVerdicts {
  /** Signatures and refusals, whether or not the notary had them already. */
  readonly verdicts: number;
  /** How many inputs of those transactions the notary has let another transaction spend too. */
  readonly doubleSpends: number;
  /** The first ten of those, each with the inputs of the member's transaction and the notary's signature on it. */
  readonly evidence: readonly (SecondSpend & {
    readonly tx: FilteredTransactionJson;
    readonly notarySignature: string;
  })[];
}

/** The fact that holds a member's `RebuiltVerdicts`, once it has shown them all after the loss that `epoch` names. */
export function verdictsFact(member: PublicKey, epoch = ''): string {
  return `verdicts:${epoch}:${member}`;
}
