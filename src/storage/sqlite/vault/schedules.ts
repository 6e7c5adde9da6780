import type { Json } from '../../../base/json.js';
import type { StateRef } from '../../../ledger/states/state.js';
import type { ScheduleRow, VaultStore } from '../../../node/ports/vault-store.js';
import { decodeJob, encodeJob } from '../../shared/schedules.js';
import type { Connection, Synchronous } from '../connection.js';
import { stateIdOf } from './rows.js';

export function insertSchedule(db: Connection, state: number, schedule: ScheduleRow): void {
  const sql = 'INSERT OR IGNORE INTO schedules (state, ref, at, flow, input) VALUES (?, ?, ?, ?, ?)';
  db.run(sql, state, schedule.ref, schedule.atMs, encodeJob(schedule), JSON.stringify(schedule.input));
}

export function retrySchedule(db: Connection, schedule: ScheduleRow): void {
  const state = db.value<number>('SELECT id FROM states WHERE id = ? AND NOT consumed', stateIdOf(db, schedule.ref));
  if (state !== undefined) insertSchedule(db, state, schedule);
}

export function deleteSchedule(db: Connection, ref: StateRef): void {
  db.run('DELETE FROM schedules WHERE state = ?', stateIdOf(db, ref));
}

export function scheduleStore(db: Connection): Synchronous<Pick<VaultStore, 'listSchedules'>> {
  return {
    listSchedules({ limit, after = { atMs: -Infinity, ref: '' } }) {
      const sql =
        'SELECT ref, at AS atMs, flow, input FROM schedules WHERE (at, ref) > (?, ?) ORDER BY at, ref LIMIT ? + 0';
      const rows = db.all<ScheduleRow & { input: string | null }>(sql, after.atMs, after.ref, limit);
      return rows.map(({ input, ...row }) =>
        decodeJob(input === null ? row : { ...row, input: JSON.parse(input) as Json }),
      );
    },
  };
}
