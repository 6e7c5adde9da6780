import { PartitureError } from '../../base/errors.js';
import type { FlowFilter } from '../../node/ports/flow-store.js';
import { hasEnded } from '../../runtime/rows.js';

/** The statuses that {@link hasEnded} says no to, as an SQL list. */
export const UNFINISHED_STATUSES = "('running', 'held')";

/** Unfinished flows are few among those that are retained, so a list of only those reads an index of its own. */
export function wantsOnlyUnfinished({ status }: FlowFilter): boolean {
  return status !== undefined && !status.some((each) => hasEnded({ status: each }));
}

/** Refuses a lock that is asked for after its flow's last commit, since nothing would ever release it. */
export function flowEnded(flowId: string): PartitureError {
  return new PartitureError('FLOW_ENDED', `The flow ${flowId} has ended, so it can lock nothing. Await each lock.`);
}
