import { Counter, Gauge, Histogram, type Registry } from 'prom-client';
import type { Node } from '../node/node.js';
import { hasEnded } from '../runtime/rows.js';
import { route, type Route } from './route.js';
import { describePeers, type NodeParts } from './routes/operations.js';

export interface Metrics {
  readonly route: Route;
  readonly requests: Histogram<'method' | 'route' | 'status'>;
  readonly streams: Gauge;
}

/** Labels come only from installed flows, the network map and the table of routes, so no caller can multiply them. */
export function createMetrics(node: Node, parts: NodeParts, registry: Registry): Metrics {
  const named = <Label extends string>(
    name: string,
    help: string,
    ...labelNames: Label[]
  ): { name: string; help: string; labelNames: Label[]; registers: Registry[] } => ({
    name: `partiture_${name}`,
    help,
    labelNames,
    registers: [registry],
  });
  const ended = new Counter(named('flows_ended_total', 'Flows that have ended.', 'flow', 'status'));
  const durations = new Histogram({
    ...named('flow_duration_seconds', 'From the start of a flow to its end.', 'flow'),
    buckets: [0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 600, 3600, 86_400],
  });
  const unfinished = new Gauge(named('flows', 'Flows that have not ended.', 'status'));
  const connected = new Gauge(named('peer_connected', '1 if the peer is connected.', 'peer'));
  const outbox = new Gauge(named('peer_unacknowledged_messages', 'Messages that wait for the peer.', 'peer'));
  const owed = new Gauge(named('peer_owed_transactions', 'Transactions yet to be delivered to the peer.', 'peer'));
  const draining = new Gauge(named('draining', '1 while the node starts no flows.'));
  const behind = new Gauge(named('database_behind', '1 until the node has recovered from a loss of data.'));
  const differing = new Gauge(named('peer_differing_transactions', 'What reconciliation could not mend.', 'peer'));

  node.flows.watch(({ name, status, startedAt, updatedAt }) => {
    if (!hasEnded({ status })) return;
    ended.inc({ flow: name, status });
    durations.observe({ flow: name }, (Date.parse(updatedAt) - Date.parse(startedAt)) / 1000);
  });

  async function scrape(): Promise<Response> {
    const [{ flows }, peers, reports] = await Promise.all([
      node.backlog(),
      describePeers(node, parts),
      node.reconciliations(),
    ]);
    for (const gauge of [connected, outbox, owed, differing]) gauge.reset();
    for (const report of reports) differing.set({ peer: report.peer }, report.differing);
    for (const status of ['running', 'held']) unfinished.set({ status }, 0);
    for (const { status, count } of flows) unfinished.inc({ status }, count);
    for (const peer of peers) {
      if (peer.connected !== undefined) connected.set({ peer: peer.party.name }, Number(peer.connected));
      outbox.set({ peer: peer.party.name }, peer.unacknowledged);
      owed.set({ peer: peer.party.name }, peer.owed ?? 0);
    }
    behind.set(Number(node.isRecovering));
    draining.set(Number(node.isDraining));
    return new Response(await registry.metrics(), { headers: { 'content-type': registry.contentType } });
  }

  return {
    requests: new Histogram(
      named('http_request_duration_seconds', 'Time to the headers.', 'method', 'route', 'status'),
    ),
    streams: new Gauge(named('http_streams', 'Open streams of server-sent events.')),
    route: route({
      method: 'GET',
      path: '/metrics',
      summary: 'Metrics for Prometheus',
      needs: ['read'],
      gives: 'text/plain',
      handle: scrape,
    }),
  };
}
