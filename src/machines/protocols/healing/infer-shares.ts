// The first release kept no shares, so they are inferred from its transactions, once. A share tells its peer that this
// node holds the transaction, so one is inferred only where that peer must know it already.

import { defined } from '../../../base/assert.js';
import { FlowError } from '../../../base/errors.js';
import { leafKeys } from '../../../ledger/keys/composite-key.js';
import type { PublicKey } from '../../../ledger/keys/keys.js';
import type { SignedTransaction } from '../../../ledger/transactions/signed-transaction.js';
import { resolveTransaction } from '../../../ledger/transactions/verify.js';
import type { FlowHost } from '../../host.js';
import { partiesOf, type Parties } from '../counterparties.js';
import { SHARES_TO_INFER } from './facts.js';

const PAGE = 256;

function peersOf(
  me: PublicKey,
  { signers }: SignedTransaction,
  { participantKeys, owners, others }: Parties,
): PublicKey[] {
  const keys = [...leafKeys(participantKeys), ...signers];
  const isNamed = keys.includes(me);
  const isBetweenTwo =
    others.size === 1 && keys.every((key) => owners.has(key)) && keys.some((key) => owners.get(key)?.keys);
  if (!isNamed && !isBetweenTwo) return [];
  // A member of a composite key that has not signed may have refused.
  const accepted = leafKeys(participantKeys).filter((key) => participantKeys.includes(key) || signers.has(key));
  return [...new Set(accepted.flatMap((key) => owners.get(key)?.party.key ?? []))].filter((key) => key !== me);
}

/** Infers the shares of the next page of transactions, and says whether any are left. */
export async function inferShares(host: FlowHost): Promise<boolean> {
  const [after, last] = (await host.fact(SHARES_TO_INFER))?.split(' ').map(Number) ?? [];
  if (after === undefined || last === undefined) return false;
  const listed = await (await host.healing.read()).listTransactions({ after, limit: PAGE });
  const page = listed.filter(({ position }) => position <= last);
  const txs = await host.ledger.transactions(page.map(({ id }) => id));
  const states = await host.ledger.states([...txs.values()].flatMap(({ tx }) => [...tx.inputs, ...tx.references]));
  for (const { id } of page) {
    const signed = defined(txs.get(id), 'a transaction that is listed');
    try {
      const parties = await partiesOf(
        host,
        resolveTransaction(signed.tx, (ref) => states.get(ref)),
      );
      for (const peer of peersOf(host.services.me.key, signed, parties))
        host.healing.share({ peer, txId: id, isInferred: true });
    } catch (thrown) {
      // Without its contract this node cannot tell who takes part. A peer that can will offer it.
      if (!(thrown instanceof FlowError)) throw thrown;
    }
  }
  const next = page[PAGE - 1]?.position;
  host.setFact(SHARES_TO_INFER, next === undefined ? undefined : `${next} ${last}`);
  return next !== undefined;
}
