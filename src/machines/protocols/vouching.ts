import { andThen, inTurn, type MaybePromise } from '../../base/maybe-promise.js';
import type { PublicKey, Signature } from '../../ledger/keys/keys.js';
import type { Party } from '../../ledger/keys/party.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import type { FlowHost } from '../host.js';
import { share, termsText, voucherFor, type Holder, type Terms } from './healing/sharing.js';

// How the protocols that pass a transaction on keep the books that reconciliation reads.

/** A voucher for each of some peers, by its key. */
export type Vouchers = ReadonlyMap<PublicKey, string>;

export function vouchersFor(
  host: FlowHost,
  { tx }: SignedTransaction,
  peers: readonly Party[],
  terms: Terms,
): MaybePromise<Vouchers> {
  const vouchers = new Map<PublicKey, string>();
  const sealed = inTurn(peers, (peer) =>
    andThen(voucherFor(host, tx, peer, terms), (it) => vouchers.set(peer.key, it)),
  );
  return andThen(sealed, () => vouchers);
}

/** Records a final transaction, and in the same turn that it is shared with those that hold it. */
export function recordShared(
  host: FlowHost,
  tx: SignedTransaction,
  terms: Terms,
  holders: readonly Holder[] = [],
  receipts: readonly Signature[] = [],
): MaybePromise<void> {
  // Sharing needs the inputs. Once the transaction is in the turn, reading them would wait for its commit.
  const recorded = andThen(host.ledger.verify(tx.tx), () => host.ledger.record(tx, terms.visibility));
  return andThen(recorded, () => share(host, tx, terms, holders, receipts));
}

/** Notes a peer's word that it has recorded a transaction. One that gives no voucher keeps no share, so nor does this node. */
export function shareOnceRecorded(host: FlowHost, txId: string, terms: Terms, { peer, voucher }: Holder): void {
  if (voucher !== undefined) host.healing.share({ peer: peer.key, txId, voucher, terms: termsText(terms) });
}
