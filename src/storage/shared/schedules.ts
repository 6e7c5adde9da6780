import type { ScheduleRow } from '../../node/ports/vault-store.js';

// The column `flow` of a schedule holds its job: the flow's name and, if it has retries left, their number and the next
// pause, with spaces between. A name has no space, so a row with a name alone is a job without retries.

export function encodeJob({ flow, retry }: Pick<ScheduleRow, 'flow' | 'retry'>): string {
  return retry ? `${flow} ${retry.retries} ${retry.backoffMs}` : flow;
}

/** A schedule from a row whose `flow` is still as it was stored. */
export function decodeJob(row: ScheduleRow): ScheduleRow {
  const [flow = '', retries, backoffMs] = row.flow.split(' ');
  if (retries === undefined) return row;
  return { ...row, flow, retry: { retries: Number(retries), backoffMs: Number(backoffMs) } };
}
