import { PartitureError } from '../../base/errors.js';
import type { FlowInfo } from './flow-info.js';

/** Refuses a run that a caller took for one of another flow, whose types it would then be given. */
export function checkRunOf(flow: { readonly name: string }, { id, name }: FlowInfo): void {
  if (name === flow.name) return;
  throw new PartitureError('FLOW_NOT_FOUND', `${id} is a run of ${name}, not of ${flow.name}. Check the id.`);
}
