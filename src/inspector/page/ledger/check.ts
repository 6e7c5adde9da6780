import type { CheckingRules } from '../../../client/protocol.js';
import { isSatisfied } from '../../../ledger/keys/composite-key.js';
import { messageOf } from '../../../base/errors.js';
import { isValidSignature, type Signature } from '../../../ledger/keys/keys.js';
import type { SignedTransactionJson } from '../../../ledger/transactions/signed-transaction.js';
import { Transaction } from '../../../ledger/transactions/transaction.js';

export interface CheckedSignature extends Signature {
  readonly purpose: 'transaction' | 'notarisation';
  readonly isValid: boolean;
}

export interface Verdict {
  readonly signatures: readonly CheckedSignature[];
  /** None if the content has this id, and every signature is valid, and none is missing. */
  readonly faults: readonly string[];
}

/** Works the id out from the content and checks each signature against it, taking neither on the node's word. */
export async function check(
  id: string,
  signed: SignedTransactionJson,
  { networkId, limits }: CheckingRules,
): Promise<Verdict> {
  let tx: Transaction;
  try {
    tx = Transaction.parse(signed.tx, limits);
  } catch (thrown) {
    return { signatures: [], faults: [messageOf(thrown)] };
  }
  const signatures: CheckedSignature[] = [];
  const add = async ({ key, signature }: Signature, purpose: CheckedSignature['purpose']): Promise<void> => {
    // Each takes some milliseconds here, and a transaction may have hundreds.
    await new Promise((resolve) => setTimeout(resolve));
    const isValid = isValidSignature({ key, signature }, { purpose, networkId, subject: tx.id });
    signatures.push({ key, signature, purpose, isValid });
  };
  for (const each of signed.signatures) await add(each, 'transaction');
  const signers = new Set(signatures.flatMap(({ key, isValid }) => (isValid ? key : [])));
  const { notarySignature } = signed;
  if (notarySignature !== undefined) await add({ key: tx.notary.key, signature: notarySignature }, 'notarisation');
  const faults = [
    tx.id !== id && `Its content has another id, ${tx.id}.`,
    signatures.some(({ isValid }) => !isValid) && 'A signature is not valid.',
    !tx.requiredSigners.every((key) => isSatisfied(key, signers)) && 'A command lacks the signature of a signer.',
    tx.needsNotary && notarySignature === undefined && 'It lacks the signature of its notary.',
  ];
  return { signatures, faults: faults.filter((fault) => fault !== false) };
}
