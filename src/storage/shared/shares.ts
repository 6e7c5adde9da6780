import type { Share, StoredShare } from '../../node/ports/storage.js';

/** The columns of a share, for both databases. */
export const SHARE_COLUMNS = 'peer, tx_id AS "txId", position, terms, voucher, receipt, inferred';

/** What a share that is written again does to its row. `excluded` is the new one. */
export const MERGE_SHARE = `ON CONFLICT (peer, tx_id) DO UPDATE SET
  terms = CASE WHEN excluded.voucher IS NULL THEN shares.terms ELSE excluded.terms END,
  voucher = coalesce(excluded.voucher, shares.voucher),
  receipt = coalesce(excluded.receipt, shares.receipt),
  inferred = shares.inferred AND excluded.inferred`;

/** A row with the {@link SHARE_COLUMNS}, but without its nulls. */
export type ShareFields = Omit<StoredShare, 'isInferred'> & { readonly inferred: boolean | number };

export function shareFrom({ inferred, ...share }: ShareFields): StoredShare {
  return inferred ? { ...share, isInferred: true } : share;
}

export function shareKey({ peer, txId }: Share): string {
  return peer + txId;
}

/** The bounds of the hex texts that start with a prefix: the first inclusive, the second exclusive. */
export function boundsOf(prefix: string): [string, string] {
  return [prefix, `${prefix}g`];
}
