import type { ScheduleRow } from '../../../node/ports/vault-store.js';
import { encodeJob } from '../../shared/schedules.js';
import { tableOf, type Statement } from '../statement.js';

const RETRIES = tableOf<ScheduleRow>({
  ref: (schedule) => schedule.ref,
  'at float8': (schedule) => schedule.atMs,
  flow: encodeJob,
  input: (schedule) => JSON.stringify(schedule.input),
});

const INSERT_RETRIES = `INSERT INTO schedules (${RETRIES.columns}) SELECT * FROM (${RETRIES.select}) given
  WHERE (SELECT consumed_in IS NULL FROM states WHERE ref = given.ref) ON CONFLICT DO NOTHING`;

/** Puts back the schedules of states that are unconsumed. The ledger's lock keeps another worker from consuming one meanwhile. */
export function retrySchedules(schedules: readonly ScheduleRow[]): Statement[] {
  return schedules.length > 0 ? [{ sql: INSERT_RETRIES, values: RETRIES.values(schedules), scope: 'ledger' }] : [];
}
