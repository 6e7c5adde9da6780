import type { Instant } from '../../../base/instant.js';
import type { DoubleSpend } from '../double-spend.js';

/** A transaction that one of two peers holds, and that the other would not take. */
export interface Difference {
  readonly txId: string;
  readonly lackedBy: 'us' | 'peer';
  /**
   * On the side that lacks it: nothing shows that it was ever accepted (`unproven`), its contracts reject it (`invalid`)
   * or are not installed (`unknown-contract`), one of its ancestors is not served (`withheld`), or another transaction
   * has consumed one of its inputs (`double-spend`).
   */
  readonly reason: 'unproven' | 'invalid' | 'unknown-contract' | 'withheld' | 'double-spend';
}

/** What came of comparing with one peer. */
export interface Reconciliation {
  /** The peer's name. */
  readonly peer: string;
  readonly at: Instant;
  /** A peer is `too-old` if it runs the first release, which cannot reconcile. */
  readonly outcome: 'agrees' | 'differs' | 'unreachable' | 'too-old' | 'failed';
  /** How many transactions the peer gave this node, and how many it took. */
  readonly received: number;
  readonly sent: number;
  /** How many transactions still differ. `differences` names the first hundred. */
  readonly differing: number;
  readonly differences: readonly Difference[];
  readonly doubleSpends: readonly DoubleSpend[];
  /** Why it failed. */
  readonly error?: { readonly code: string; readonly message: string };
}

/** What one direction of a round has moved, and what it has had to leave. */
export interface Tally extends Pick<Reconciliation, 'differing' | 'differences' | 'doubleSpends'> {
  readonly moved: number;
}

const MOST_DIFFERENCES = 100;
const MOST_DOUBLE_SPENDS = 10;

export const NOTHING_YET: Tally = Object.freeze({ moved: 0, differing: 0, differences: [], doubleSpends: [] });

export function counted(
  tally: Tally,
  moved: number,
  left: readonly Difference[],
  found: readonly DoubleSpend[] = [],
): Tally {
  return {
    moved: tally.moved + moved,
    differing: tally.differing + left.length,
    differences: [...tally.differences, ...left].slice(0, MOST_DIFFERENCES),
    doubleSpends: [...tally.doubleSpends, ...found].slice(0, MOST_DOUBLE_SPENDS),
  };
}

/** A comparison of the whole range meets all that is left once more, so it counts that afresh. */
export function recounting({ moved }: Tally): Tally {
  return { ...NOTHING_YET, moved };
}

export function reportOf(peer: string, at: Instant, taken: Tally, given: Tally): Reconciliation {
  const differing = taken.differing + given.differing;
  return {
    peer,
    at,
    outcome: differing === 0 ? 'agrees' : 'differs',
    received: taken.moved,
    sent: given.moved,
    differing,
    differences: [...taken.differences, ...given.differences].slice(0, MOST_DIFFERENCES),
    doubleSpends: taken.doubleSpends,
  };
}

/** The report on a peer with which no round was completed. */
export function noRound(
  peer: string,
  at: Instant,
  outcome: Reconciliation['outcome'],
  cause?: Reconciliation['error'],
): Reconciliation {
  const error = cause && { code: cause.code, message: cause.message };
  return { ...reportOf(peer, at, NOTHING_YET, NOTHING_YET), outcome, ...(error && { error }) };
}
