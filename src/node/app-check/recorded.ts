import { defaultLimits } from '../../base/limits.js';
import type { SignedTransactionJson } from '../../ledger/transactions/signed-transaction.js';
import { Transaction } from '../../ledger/transactions/transaction.js';

/** A transaction may have been recorded under higher limits than the node has now. */
export const ANY_SIZE = {
  ...defaultLimits,
  transactionBytes: Infinity,
  nesting: Infinity,
  inputsAndReferences: Infinity,
};

/** A recorded transaction, on trust. Throws for some texts that are damaged. */
export function restoreRecorded(id: string, text: string): Transaction {
  return Transaction.restore(id, (JSON.parse(text) as SignedTransactionJson).tx);
}

/** Whether a text still is the transaction with this id. What is wrong with one that is not is no fault of an app. */
export function isIntact(id: string, text: string | undefined): boolean {
  try {
    return Transaction.parse((JSON.parse(text ?? '') as SignedTransactionJson).tx, ANY_SIZE).id === id;
  } catch {
    return false;
  }
}
