import type { Batch } from '../../node/ports/storage.js';
import { hasEnded } from '../../runtime/rows.js';
import type { Connection } from './connection.js';
import { writeBlob, writeFlow, writeOutbox } from './flows.js';
import { writeKey, writeTransaction } from './ledger.js';
import { handLocks, releaseLocks } from './vault/locks.js';
import { deleteSchedule, retrySchedule } from './vault/schedules.js';
import { writeShare } from './shares.js';

export function writeFacts(db: Connection, facts: Batch['facts']): void {
  for (const { name, value } of facts) {
    if (value === undefined) db.run('DELETE FROM facts WHERE name = ?', name);
    else db.run('INSERT OR REPLACE INTO facts (name, value) VALUES (?, ?)', name, value);
  }
}

export function commitBatch(db: Connection, batch: Batch): void {
  db.write(() => {
    // Keys come before the states that they tag, and blobs before the flows whose end deletes them.
    for (const key of batch.keys) writeKey(db, key);
    for (const tx of batch.transactions) writeTransaction(db, tx);
    for (const share of batch.shares ?? []) writeShare(db, share);
    for (const blob of batch.blobs) writeBlob(db, blob);
    for (const handed of batch.handedLocks ?? []) handLocks(db, handed);
    for (const flow of batch.flows) {
      writeFlow(db, flow);
      if (hasEnded(flow)) releaseLocks(db, flow.id);
    }
    for (const { flowId, slot, text } of batch.history ?? [])
      db.run('INSERT OR REPLACE INTO flow_history (flow_id, slot, text) VALUES (?, ?, ?)', flowId, slot, text);
    for (const ref of batch.firedSchedules ?? []) deleteSchedule(db, ref);
    for (const schedule of batch.retriedSchedules ?? []) retrySchedule(db, schedule);
    writeOutbox(db, batch.outbox, batch.acknowledged);
    writeFacts(db, batch.facts);
  });
}
