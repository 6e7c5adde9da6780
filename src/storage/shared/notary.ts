import type { StateRef } from '../../ledger/states/state.js';
import type { Claim, Verdict } from '../../node/ports/ledger-store.js';

/** What the notary's tables say about a claim. */
export interface NotaryRecords {
  /** The outcome that is stored for the transaction's id. */
  readonly earlier: 'signed' | 'late' | undefined;
  /** The id of the transaction that consumed a state. */
  consumerOf(ref: StateRef): string | undefined;
}

/** An outcome that is stored. A conflict needs no row, since what is spent stays spent, and `early` is asked again. */
export function isStored(outcome: Verdict['outcome']): outcome is 'signed' | 'late' {
  return outcome === 'signed' || outcome === 'late';
}

/** The notary's rule: a stored outcome stands, then a spent input or reference is a conflict, then the time decides. */
export function verdictOn({ inputs, references, timing }: Claim, records: NotaryRecords): Verdict {
  if (records.earlier) return { outcome: records.earlier };
  const spent = [...inputs, ...references].flatMap((ref) => {
    const consumedBy = records.consumerOf(ref);
    return consumedBy === undefined ? [] : [{ ref, consumedBy }];
  });
  if (spent.length > 0) return { outcome: 'conflict', spent };
  return { outcome: timing === 'within' ? 'signed' : timing };
}
