import type { PublicKey } from '../../../ledger/keys/keys.js';

/** The fact that holds the epoch of the latest loss from which the node has recovered. */
export const RECOVERED_EPOCH = 'recoveredEpoch';

/** The fact that holds how far the latest recovery is, or how it ended. */
export const RECOVERY = 'recovery';

/** Present on a node whose earlier releases may have accepted transactions without leaving peers any proof of it. */
export const ACCEPTS_UNPROVEN = 'acceptsUnproven';

/** The fact that holds the positions between which transactions of the first release still lack their shares. */
export const SHARES_TO_INFER = 'sharesToInfer';

/** The fact that holds the outcome of the latest reconciliation with a peer. */
export function reportFact(peer: PublicKey): string {
  return `reconciled:${peer}`;
}

/** The fact that holds how many transactions a peer last said that it shares with this node, to show progress by. */
export function expectedFact(peer: PublicKey): string {
  return `expected:${peer}`;
}

/** The fact that holds the latest epoch of this node that a peer is known to have heard of. */
export function toldFact(peer: PublicKey): string {
  return `told:${peer}`;
}

/** The fact that holds the epoch of this node in which a peer turned out to have lost data too. */
export function lostTooFact(peer: PublicKey): string {
  return `lostToo:${peer}`;
}
