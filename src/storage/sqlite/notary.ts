import type { Claim, SecondSpend, LedgerStore, ProvenVerdict, Verdict } from '../../node/ports/ledger-store.js';
import { isStored, verdictOn, type NotaryRecords } from '../shared/notary.js';
import type { Connection, Synchronous } from './connection.js';

const SPEND = 'INSERT INTO notary_spent (ref, consumed_by) VALUES (?, ?)';

function consumerOf(db: Connection, ref: string): string | undefined {
  return db.value('SELECT consumed_by FROM notary_spent WHERE ref = ?', ref);
}

function decide(db: Connection, claim: Claim): Verdict {
  const { txId, inputs } = claim;
  const earlier = db.value<NotaryRecords['earlier']>('SELECT outcome FROM notary_verdicts WHERE tx_id = ?', txId);
  const verdict = verdictOn(claim, { earlier, consumerOf: (ref) => consumerOf(db, ref) });
  if (earlier || !isStored(verdict.outcome)) return verdict;
  db.run('INSERT INTO notary_verdicts (tx_id, outcome) VALUES (?, ?)', txId, verdict.outcome);
  if (verdict.outcome === 'signed') {
    for (const ref of new Set(inputs)) db.run(SPEND, ref, txId);
  }
  return verdict;
}

function restore(db: Connection, { txId, isSigned, inputs }: ProvenVerdict): SecondSpend[] {
  const verdict = `INSERT INTO notary_verdicts (tx_id, outcome) VALUES (?, ?)
    ON CONFLICT DO UPDATE SET outcome = 'signed' WHERE excluded.outcome = 'signed' AND outcome <> 'signed'`;
  db.run(verdict, txId, isSigned ? 'signed' : 'late');
  return inputs.flatMap((ref) => {
    const consumedBy = consumerOf(db, ref);
    if (consumedBy === undefined) db.run(SPEND, ref, txId);
    return consumedBy === undefined || consumedBy === txId ? [] : [{ ref, txId, consumedBy }];
  });
}

export function notaryStore(db: Connection): Synchronous<Pick<LedgerStore, 'claim' | 'restoreVerdicts' | 'listFacts'>> {
  return {
    claim: (claims) => db.writeUnsynced(() => claims.map((claim) => decide(db, claim))),
    restoreVerdicts: (verdicts) => db.writeUnsynced(() => verdicts.flatMap((verdict) => restore(db, verdict))),
    listFacts: (prefix, { limit, after = prefix }) =>
      db.all(
        'SELECT name, value FROM facts WHERE name > ? AND name < ? ORDER BY name LIMIT ? + 0',
        after,
        `${prefix}~`,
        limit,
      ),
  };
}
