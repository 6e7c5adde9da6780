import type { PublicKey } from '../../ledger/keys/keys.js';
import type { KeyRow } from '../../runtime/rows.js';

/** The fact whose number is above the count of every label that this node is known to have used. */
export const KEY_POSITION = 'keyPosition';

/** What stands for both signatures in the row of a key that was derived in case it had been used before a loss. */
export const UNSIGNED = '';

/** The label with this count. Labels of the first release are random, and have 32 hex digits. */
export function labelOf(count: number): string {
  return count.toString(16);
}

/** The least number that is above the counts of these rows' labels. */
export function positionAbove(rows: readonly KeyRow[]): number {
  const above = ({ label }: KeyRow): number =>
    label === undefined || label.length === 32 ? 0 : parseInt(label, 16) + 1;
  return rows.reduce((position, row) => Math.max(position, above(row)), 0);
}

/**
 * The first row for a key stands, unless a later one with the same label brings the account or the signatures that it
 * lacks. The key's states then follow. A commit raises {@link KEY_POSITION} above the labels of its rows.
 */
export interface KeyStore {
  loadKeys(keys: readonly PublicKey[]): Promise<KeyRow[]>;
  /**
   * Stores rows that belong to no turn, and raises facts to these numbers where they are lower: all or nothing, and
   * durable no later than the next commit that succeeds.
   */
  putKeys(rows: readonly KeyRow[], counts: Readonly<Record<string, number>>): Promise<void>;
}
