import { PartitureError } from '../../base/errors.js';
import type { FlowFilter, FlowStatus } from '../../node/ports/flow-store.js';

const UNFINISHED: readonly FlowStatus[] = ['running', 'held'];

/** The statuses of a flow that has not ended, as an SQL list. */
export const UNFINISHED_STATUSES = `(${UNFINISHED.map((status) => `'${status}'`).join(', ')})`;

/** The commit that ends a flow also deletes its blobs and releases its locks. */
export function hasEnded(status: FlowStatus): boolean {
  return !UNFINISHED.includes(status);
}

/** Unfinished flows are few among those that are retained, so a list of only those reads an index of its own. */
export function wantsOnlyUnfinished({ status }: FlowFilter): boolean {
  return status !== undefined && !status.some(hasEnded);
}

/** Refuses a lock that is asked for after its flow's last commit, since nothing would ever release it. */
export function flowEnded(flowId: string): PartitureError {
  return new PartitureError('FLOW_ENDED', `The flow ${flowId} has ended, so it can lock nothing. Await each lock.`);
}
