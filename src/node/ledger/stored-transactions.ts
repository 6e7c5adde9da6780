import { outputIndexOf, txIdOf, type StateAndRef, type StateRef } from '../../ledger/states/state.js';
import { SignedTransaction, type SignedTransactionJson } from '../../ledger/transactions/signed-transaction.js';
import { Transaction } from '../../ledger/transactions/transaction.js';
import type { LedgerStore } from '../ports/ledger-store.js';

type Store = Pick<LedgerStore, 'loadTransactions'>;

function parsed(text: string): SignedTransactionJson {
  return JSON.parse(text) as SignedTransactionJson;
}

export async function loadSigned(
  storage: Store,
  networkId: string,
  ids: readonly string[],
): Promise<Map<string, SignedTransaction>> {
  const texts = [...(await storage.loadTransactions(ids))];
  return new Map(texts.map(([id, text]) => [id, SignedTransaction.restoreJson(id, parsed(text), networkId)]));
}

/** The transactions that made some states. */
export async function loadMakers(
  storage: Store,
  states: readonly { readonly ref: StateRef }[],
): Promise<Map<string, Transaction>> {
  const ids = [...new Set(states.map(({ ref }) => txIdOf(ref)))];
  const texts = ids.length > 0 ? [...(await storage.loadTransactions(ids))] : [];
  return new Map(texts.map(([id, text]) => [id, Transaction.restore(id, parsed(text).tx)]));
}

/** Some states as they were signed. */
export async function loadOutputs(
  storage: Store,
  states: readonly { readonly ref: StateRef }[],
): Promise<Map<StateRef, StateAndRef>> {
  const makers = await loadMakers(storage, states);
  const outputs = states.flatMap(({ ref }) => makers.get(txIdOf(ref))?.outputs[outputIndexOf(ref)] ?? []);
  return new Map(outputs.map((output) => [output.ref, output]));
}
