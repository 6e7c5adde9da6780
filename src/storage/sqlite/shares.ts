import { BUCKET_DIGITS, type Share, type ShareReads } from '../../node/ports/storage.js';
import { boundsOf, MERGE_SHARE, SHARE_COLUMNS, shareFrom, type ShareFields } from '../shared/shares.js';
import { withoutNulls, type Connection, type Synchronous } from './connection.js';
import { stateIdOf } from './vault/rows.js';

const INSERT = 'INSERT INTO shares (peer, tx_id, terms, voucher, receipt, inferred) VALUES (?, ?, ?, ?, ?, ?)';
const WRITE_BUCKET = 'INSERT OR REPLACE INTO share_buckets (peer, prefix, count, sum) VALUES (?, ?, ?, ?)';

export function writeShare(db: Connection, { peer, txId, terms, voucher, receipt, isInferred }: Share): void {
  const values = [peer, txId, terms, voucher, receipt, Number(isInferred === true)];
  if (db.run(`${INSERT} ON CONFLICT DO NOTHING`, values) === 0) return void db.run(`${INSERT} ${MERGE_SHARE}`, values);
  const prefix = txId.slice(0, BUCKET_DIGITS);
  const sql = 'SELECT count, sum FROM share_buckets WHERE peer = ? AND prefix = ?';
  const { count, sum } = db.get<{ count: number; sum: string }>(sql, peer, prefix) ?? { count: 0, sum: '0' };
  db.run(WRITE_BUCKET, peer, prefix, count + 1, String(BigInt(sum) + BigInt(`0x${txId}`)));
}

export function shareStore(db: Connection): Synchronous<ShareReads> {
  const shares = (rest: string, ...parameters: unknown[]): ReturnType<typeof shareFrom>[] =>
    db
      .all<object>(`SELECT ${SHARE_COLUMNS} FROM ${rest}`, ...parameters)
      .map((row) => shareFrom(withoutNulls<ShareFields>(row)));
  return {
    loadShares: (peer, txIds) =>
      [...new Set(txIds)].flatMap((id) => shares('shares WHERE peer = ? AND tx_id = ?', peer, id)),
    listShares(peer, { after, limit, onlyInferred }) {
      const from = onlyInferred
        ? 'shares INDEXED BY inferred_shares WHERE inferred AND'
        : 'shares INDEXED BY shares_in_order WHERE';
      return shares(`${from} peer = ? AND position > ? ORDER BY position LIMIT ? + 0`, peer, after, limit);
    },
    sharePositionBefore(peer, count) {
      const sql =
        'SELECT position FROM shares INDEXED BY shares_in_order WHERE peer = ? ORDER BY position DESC LIMIT 1 OFFSET ? + 0';
      return db.value<number>(sql, peer, count) ?? 0;
    },
    sharesWithin: (peer, prefix) =>
      db.all(
        'SELECT tx_id AS txId, position FROM shares WHERE peer = ? AND tx_id >= ? AND tx_id < ?',
        peer,
        boundsOf(prefix),
      ),
    shareBuckets: (peer, prefix) =>
      db.all(
        'SELECT prefix, count, sum FROM share_buckets WHERE peer = ? AND prefix >= ? AND prefix < ?',
        peer,
        boundsOf(prefix),
      ),
    listTransactions: ({ after, limit }) =>
      db.all('SELECT id, position FROM transactions WHERE position > ? ORDER BY position LIMIT ? + 0', after, limit),
    loadConsumers(refs) {
      const sql = 'SELECT t.id FROM states s CROSS JOIN transactions t ON t.position = s.consumed_by WHERE s.id = ?';
      const consumers = new Map<string, string>();
      for (const ref of refs) {
        const consumer = db.value<string>(sql, stateIdOf(db, ref));
        if (consumer !== undefined) consumers.set(ref, consumer);
      }
      return consumers;
    },
  };
}
