import type { HandedLocks, LockRefusal, VaultStore } from '../../../node/ports/vault-store.js';
import { flowEnded, UNFINISHED_STATUSES } from '../../shared/flows.js';
import type { Database } from '../database.js';
import { inShards } from '../shards.js';
import { texts, type Statement } from '../statement.js';

/** SQL for whether a flow has ended, from SQL for its id. */
export function flowHasEnded(flowId: string): string {
  return `EXISTS (SELECT FROM flows WHERE id = ${flowId} AND status NOT IN ${UNFINISHED_STATUSES})`;
}

export function handLocks({ from, to, refs }: HandedLocks): Statement {
  const sql = 'UPDATE locks SET flow_id = $1, selection = NULL WHERE flow_id = $2 AND ref = ANY ($3::text[])';
  return { sql, values: [to, from, texts(refs)], scope: 'ledger' };
}

/** A flow may lock states and be lost in a crash before its first commit. `shards` is SQL for an array, or null. */
export function releaseOrphanedLocks(shards: string): string {
  return `DELETE FROM locks WHERE NOT EXISTS (SELECT FROM flows WHERE id = flow_id) AND ${inShards('flow_id', shards)}`;
}

const LOCK = `WITH refusal AS (
    SELECT given.ref, coalesce(s.consumed_by, s.locked_by) AS by,
      CASE WHEN s.ref IS NULL THEN 'unknown' WHEN s.consumed_by IS NOT NULL THEN 'consumed' ELSE 'locked' END AS reason
    FROM unnest($2::text[]) WITH ORDINALITY given (ref, place) LEFT JOIN LATERAL (
      SELECT ref, consumed_by, (SELECT flow_id FROM locks WHERE ref = states.ref) AS locked_by
      FROM states WHERE ref = given.ref AND shown_in IS NOT NULL OFFSET 0
    ) s ON TRUE
    WHERE s.ref IS NULL OR s.consumed_by IS NOT NULL OR s.locked_by <> $1::text ORDER BY place LIMIT 1
  ), locked AS (
    INSERT INTO locks (ref, flow_id) SELECT unnest($2), $1
    WHERE NOT EXISTS (SELECT FROM refusal) AND NOT ${flowHasEnded('$1')} ON CONFLICT DO NOTHING
  ) SELECT ${flowHasEnded('$1')} AS ended, (SELECT json_strip_nulls(to_json(refusal)) FROM refusal) AS refusal`;

// The flow may have passed to another worker, and then its locks are not this one's to release.
const UNLOCK = `DELETE FROM locks WHERE flow_id = $1 AND ($2::text[] IS NULL OR ref = ANY ($2))
  AND ${inShards('flow_id', '$3')}`;

export function lockStore(db: Database): Pick<VaultStore, 'lockStates' | 'unlockStates'> {
  return {
    async lockStates(flowId, refs) {
      const statement = { sql: LOCK, values: [flowId, texts(refs)], scope: 'ledger' } as const;
      const [row] = await db.write<{ ended: boolean; refusal?: LockRefusal }>(statement);
      if (row?.ended) throw flowEnded(flowId);
      return row?.refusal;
    },

    async unlockStates(flowId, refs) {
      await db.write({ sql: UNLOCK, values: [flowId, refs && texts(refs), db.shards], scope: 'ledger' });
    },
  };
}
