import { leafKeys } from '../../ledger/keys/composite-key.js';
import { isValidSignature, type PublicKey, type Signature } from '../../ledger/keys/keys.js';
import { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';

// What a peer only passes on may have been spoilt by a third party. To refuse it would keep this node from a final
// transaction, so the junk is dropped, and is neither stored nor passed on again.

/** An honest list has one for each key. This bounds the work that a dishonest one can cause. */
const TRIES_PER_KEY = 8;

/** For each of these legal keys, its valid receipt for the transaction, if the list has one. */
export function validReceipts(
  tx: SignedTransaction,
  receipts: readonly Signature[],
  keys: readonly PublicKey[],
): Signature[] {
  const statement = tx.statement('acceptance');
  return keys.flatMap((key) => {
    const claimed = receipts.filter((receipt) => receipt.key === key).slice(0, TRIES_PER_KEY);
    return claimed.find((receipt) => isValidSignature(receipt, statement)) ?? [];
  });
}

/**
 * Anyone can make valid signatures with keys that no command names, until the transaction no longer fits a message. One
 * such is kept, since a proposer that no command names signs with its legal key.
 */
export function withoutPadding(signed: SignedTransaction): SignedTransaction {
  const named = new Set(leafKeys(signed.tx.requiredSigners));
  const [kept, ...padding] = signed.signatures.filter(({ key }) => !named.has(key));
  if (padding.length === 0) return signed;
  const signatures = signed.signatures.filter((each) => each === kept || named.has(each.key));
  return SignedTransaction.restore(signed.tx, signed.networkId, { ...signed, signatures });
}
