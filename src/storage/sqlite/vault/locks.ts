import type { StateRef } from '../../../ledger/states/state.js';
import type { FlowStatus } from '../../../node/ports/flow-store.js';
import type { HandedLocks, LockRefusal, VaultStore } from '../../../node/ports/vault-store.js';
import { hasEnded } from '../../../runtime/rows.js';
import { flowEnded } from '../../shared/flows.js';
import type { Connection, Synchronous } from '../connection.js';
import { stateIdOf, vaultColumns, type VaultColumns } from './rows.js';

export function releaseLocks(db: Connection, flowId: string): void {
  db.run('DELETE FROM locks WHERE flow_id = ?', flowId);
}

export function handLocks(db: Connection, { from, to, refs }: HandedLocks): void {
  const sql = 'UPDATE locks SET flow_id = ?, selection = NULL WHERE state = ? AND flow_id = ?';
  for (const ref of refs) db.run(sql, to, stateIdOf(db, ref), from);
}

/** A flow may lock states and be lost in a crash before its first commit. */
export function releaseOrphanedLocks(db: Connection): void {
  db.run('DELETE FROM locks WHERE NOT EXISTS (SELECT 1 FROM flows WHERE id = flow_id)');
}

export function requireUnfinished(db: Connection, flowId: string): void {
  const status = db.value<FlowStatus>('SELECT status FROM flows WHERE id = ?', flowId);
  if (status !== undefined && hasEnded({ status })) throw flowEnded(flowId);
}

function refusalOf(db: Connection, flowId: string, ref: StateRef, id: number | undefined): LockRefusal | undefined {
  const state = db.get<VaultColumns>(
    `SELECT ${vaultColumns()} FROM states s WHERE id = ? AND shown_in IS NOT NULL`,
    id,
  );
  if (!state) return { ref, reason: 'unknown' };
  if (state.consumer) return { ref, reason: 'consumed', by: state.consumer };
  if (state.locked_by && state.locked_by !== flowId) return { ref, reason: 'locked', by: state.locked_by };
  return undefined;
}

export function lockStore(db: Connection): Synchronous<Pick<VaultStore, 'lockStates' | 'unlockStates'>> {
  return {
    lockStates(flowId, refs) {
      requireUnfinished(db, flowId);
      const ids = refs.map((ref) => stateIdOf(db, ref));
      for (const [index, ref] of refs.entries()) {
        const refusal = refusalOf(db, flowId, ref, ids[index]);
        if (refusal) return refusal;
      }
      db.writeUnsynced(() => {
        for (const id of ids) db.run('INSERT OR IGNORE INTO locks (state, flow_id) VALUES (?, ?)', id, flowId);
      });
      return undefined;
    },

    unlockStates: (flowId, refs) =>
      db.writeUnsynced(() => {
        if (!refs) return releaseLocks(db, flowId);
        for (const ref of refs) db.run('DELETE FROM locks WHERE state = ? AND flow_id = ?', stateIdOf(db, ref), flowId);
      }),
  };
}
