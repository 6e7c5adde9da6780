import type { Claim, LedgerStore, Verdict } from '../../node/ports/ledger-store.js';
import { isStored, verdictOn, type NotaryRecords } from '../shared/notary.js';
import type { Connection, Synchronous } from './connection.js';

function decide(db: Connection, claim: Claim): Verdict {
  const { txId, inputs } = claim;
  const earlier = db.value<NotaryRecords['earlier']>('SELECT outcome FROM notary_verdicts WHERE tx_id = ?', txId);
  const verdict = verdictOn(claim, {
    earlier,
    consumerOf: (ref) => db.value('SELECT consumed_by FROM notary_spent WHERE ref = ?', ref),
  });
  if (earlier || !isStored(verdict.outcome)) return verdict;
  db.run('INSERT INTO notary_verdicts (tx_id, outcome) VALUES (?, ?)', txId, verdict.outcome);
  if (verdict.outcome === 'signed') {
    for (const ref of new Set(inputs)) db.run('INSERT INTO notary_spent (ref, consumed_by) VALUES (?, ?)', ref, txId);
  }
  return verdict;
}

export function notaryStore(db: Connection): Synchronous<Pick<LedgerStore, 'claim'>> {
  return { claim: (claims) => db.writeUnsynced(() => claims.map((claim) => decide(db, claim))) };
}
