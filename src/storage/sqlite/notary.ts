import type { Claim, LedgerStore, Verdict } from '../../node/ports/ledger-store.js';
import type { Connection, Synchronous } from './connection.js';

function decide(db: Connection, { txId, inputs, references, timing }: Claim): Verdict {
  const earlier = db.value<'signed' | 'late'>('SELECT outcome FROM notary_verdicts WHERE tx_id = ?', txId);
  if (earlier) return { outcome: earlier };
  const spent = [...inputs, ...references].flatMap((ref) => {
    const consumedBy = db.value<string>('SELECT consumed_by FROM notary_spent WHERE ref = ?', ref);
    return consumedBy === undefined ? [] : [{ ref, consumedBy }];
  });
  // What is spent stays spent, so a conflict repeats itself without being stored.
  if (spent.length > 0) return { outcome: 'conflict', spent };
  if (timing === 'early') return { outcome: 'early' };
  const outcome = timing === 'late' ? 'late' : 'signed';
  db.run('INSERT INTO notary_verdicts (tx_id, outcome) VALUES (?, ?)', txId, outcome);
  if (outcome === 'signed') {
    for (const ref of new Set(inputs)) db.run('INSERT INTO notary_spent (ref, consumed_by) VALUES (?, ?)', ref, txId);
  }
  return { outcome };
}

export function notaryStore(db: Connection): Synchronous<Pick<LedgerStore, 'claim'>> {
  return { claim: (claims) => db.writeUnsynced(() => claims.map((claim) => decide(db, claim))) };
}
