import type { Share, ShareReads, StoredShare } from '../../node/ports/storage.js';
import { boundsOf, MERGE_SHARE, SHARE_COLUMNS, shareFrom, shareKey, type ShareFields } from '../shared/shares.js';
import type { Database } from './database.js';
import { roundsOf, tableOf, texts, type Statement } from './statement.js';

const SHARES = tableOf<Share>({
  peer: (share) => share.peer,
  tx_id: (share) => share.txId,
  terms: (share) => share.terms,
  voucher: (share) => share.voucher,
  receipt: (share) => share.receipt,
  'inferred boolean': (share) => String(share.isInferred === true),
});

const WRITE_SHARES = `INSERT INTO shares (${SHARES.columns}) ${SHARES.select} ${MERGE_SHARE}`;

export function recordShares(shares: readonly Share[]): Statement[] {
  return roundsOf(shares, shareKey).map((round) => ({
    sql: WRITE_SHARES,
    values: SHARES.values(round),
    scope: 'ledger',
  }));
}

export function shareStore(db: Database): ShareReads {
  const shares = async (rest: string, ...values: NonNullable<Statement['values']>): Promise<StoredShare[]> =>
    (await db.lookUp<ShareFields>(`SELECT ${SHARE_COLUMNS} FROM shares WHERE peer = $1 AND ${rest}`, ...values)).map(
      shareFrom,
    );
  return {
    loadShares: (peer, txIds) => shares('tx_id = ANY ($2::text[])', peer, texts(txIds)),
    listShares: (peer, { after, limit, onlyInferred }) =>
      shares(`${onlyInferred ? 'inferred AND' : ''} position > $2 ORDER BY position LIMIT $3`, peer, after, limit),
    async sharePositionBefore(peer, count) {
      const sql = 'SELECT position FROM shares WHERE peer = $1 ORDER BY position DESC LIMIT 1 OFFSET $2';
      return (await db.query<{ position: number }>(sql, peer, count))[0]?.position ?? 0;
    },
    sharesWithin(peer, prefix) {
      const sql = 'SELECT tx_id AS "txId", position FROM shares WHERE peer = $1 AND tx_id >= $2 AND tx_id < $3';
      return db.query(sql, peer, ...boundsOf(prefix));
    },
    shareBuckets(peer, prefix) {
      const sql = 'SELECT prefix, count, sum::text FROM share_buckets WHERE peer = $1 AND prefix >= $2 AND prefix < $3';
      return db.query(sql, peer, ...boundsOf(prefix));
    },
    listTransactions: ({ after, limit }) =>
      db.lookUp('SELECT id, position FROM transactions WHERE position > $1 ORDER BY position LIMIT $2', after, limit),
    async loadConsumers(refs) {
      const sql = 'SELECT ref, consumed_by FROM states WHERE ref = ANY ($1::text[]) AND consumed_by IS NOT NULL';
      const rows = await db.lookUp<{ ref: string; consumed_by: string }>(sql, texts(refs));
      return new Map(rows.map(({ ref, consumed_by }) => [ref, consumed_by]));
    },
  };
}
