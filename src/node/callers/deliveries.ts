import type { PartitureError } from '../../base/errors.js';
import type { Instant } from '../../base/instant.js';
import { isStorageFault } from '../../machines/hold.js';
import type { DeliveryContext } from '../../machines/protocols/deliver.js';
import { DELIVER_FLOW } from '../../machines/protocols/recipients.js';
import { loadCheckpoint } from '../../runtime/checkpoint/checkpoint.js';
import type { Environment } from '../environment.js';
import type { FlowRow, UnfinishedCount } from '../ports/flow-store.js';
import type { FlowQuery, Flows } from './flows.js';

/** A transaction that a node owes a peer. */
export interface DeliveryInfo {
  /** The flow that delivers it. */
  readonly flowId: string;
  /** Absent if that flow's checkpoint cannot be read. */
  readonly txId?: string;
  readonly peer: string;
  readonly since: Instant;
  readonly status: 'running' | 'held';
  /** Why it is held, or else why its latest attempt failed. */
  readonly problem?: Pick<PartitureError, 'code' | 'message'>;
}

export type DeliveryQuery = Pick<FlowQuery, 'limit' | 'cursor'> & { readonly peer?: string };

export interface DeliveryPage {
  readonly deliveries: readonly DeliveryInfo[];
  readonly next?: string;
}

/** How many transactions are owed to each peer, by its name. */
export function owedByPeer(flows: readonly UnfinishedCount[]): Map<string, number> {
  const owed = new Map<string, number>();
  for (const { name, peer, count } of flows)
    if (name === DELIVER_FLOW.name && peer !== undefined) owed.set(peer, (owed.get(peer) ?? 0) + count);
  return owed;
}

async function contextOf(row: FlowRow, environment: Environment): Promise<Partial<DeliveryContext>> {
  try {
    const { body } = (await loadCheckpoint(row, environment)).checkpoint;
    return ('tree' in body ? body.tree.root.context : 'start' in body ? body.start.input : undefined) ?? {};
  } catch (thrown) {
    // One damaged row must not keep an operator from listing the others.
    if (isStorageFault(thrown)) throw thrown;
    return {};
  }
}

/** The deliveries that have not ended, newest first. */
export async function listDeliveries(
  environment: Environment,
  flows: Pick<Flows, 'list'>,
  { peer: party, ...page }: DeliveryQuery,
): Promise<DeliveryPage> {
  const listed = await flows.list({ name: DELIVER_FLOW.name, status: ['running', 'held'], party, ...page });
  const rows = await environment.storage.loadFlows(listed.flows.map(({ id }) => id));
  const unfinished = new Map(rows.filter(({ checkpoint }) => checkpoint !== undefined).map((row) => [row.id, row]));
  const deliveries: DeliveryInfo[] = [];
  for (const { id, peers, startedAt, status, error } of listed.flows) {
    const row = unfinished.get(id);
    if (!row) continue;
    const context = await contextOf(row, environment);
    const problem = error ?? context.problem;
    deliveries.push({
      flowId: id,
      txId: context.txId,
      peer: peers.at(0) ?? '',
      since: startedAt,
      status: status === 'held' ? 'held' : 'running',
      problem: problem && { code: problem.code, message: problem.message },
    });
  }
  return { deliveries, next: listed.next };
}
