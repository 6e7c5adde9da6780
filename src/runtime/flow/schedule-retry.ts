import { defined } from '../../base/assert.js';
import { LONGEST_BACKOFF_MS } from '../../ledger/states/state.js';
import type { ScheduleRow } from '../rows.js';

/** The schedule that starts a failed flow again, with one retry less and twice the pause. */
export function nextAttempt(schedule: ScheduleRow, nowMs: number): ScheduleRow {
  const { retries, backoffMs } = defined(schedule.retry, 'the retries of a schedule that its flow has kept');
  const retry = { retries: retries - 1, backoffMs: Math.min(2 * backoffMs, LONGEST_BACKOFF_MS) };
  return { ...schedule, atMs: Math.ceil(nowMs + backoffMs), retry: retry.retries > 0 ? retry : undefined };
}
