import type { PeerDescription } from '../../client/protocol.js';
import type { DeliveryInfo, DeliveryPage } from '../../node/callers/deliveries.js';
import { table, wholeNumber, type Invocation } from '../invocation.js';
import { withClient } from '../remote.js';
import { describeVersions } from '../../client/describe-versions.js';

function peerRow(peer: PeerDescription): string[] {
  const { party, notary, address, connected, problem, unacknowledged, owed } = peer;
  const link = connected === undefined ? '-' : connected ? 'connected' : 'down';
  const counts = [unacknowledged, owed ?? '-'].map(String);
  return [
    party.name,
    notary ? 'notary' : 'member',
    address ?? '-',
    link,
    ...counts,
    describeVersions(peer),
    problem?.message ?? '',
  ];
}

function deliveryRow({ txId, peer, since, status, flowId, problem }: DeliveryInfo): string[] {
  return [txId ?? '-', peer, since, status, flowId, problem?.code ?? ''];
}

function deliveryLines({ deliveries, next }: DeliveryPage): string[] {
  if (deliveries.length === 0 && !next) return ['No transaction is owed.'];
  return [
    ...table([['TRANSACTION', 'PEER', 'SINCE', 'STATUS', 'FLOW', 'PROBLEM'], ...deliveries.map(deliveryRow)]),
    ...(next ? [`There are more: add --cursor ${next}`] : []),
  ];
}

export function addPeerCommands(invocation: Invocation): void {
  const { program } = invocation;
  program
    .command('peers')
    .description(
      'list the other members, whether each is connected, what it is owed, and who lacks a version of a contract',
    )
    .action(() =>
      withClient(invocation, async (client) => {
        const peers = await client.peers();
        const heads = ['NAME', 'ROLE', 'ADDRESS', 'LINK', 'UNACKNOWLEDGED', 'OWED', 'VERSIONS', 'PROBLEM'];
        invocation.print({ peers }, table([heads, ...peers.map(peerRow)]));
      }),
    );

  program
    .command('deliveries')
    .description('list the transactions that the node owes its peers, newest first')
    .option('--peer <name>', 'only those owed to this peer')
    .option('--limit <count>', 'the size of the page (default: 100)', wholeNumber(1, 1_000))
    .option('--cursor <next>', 'where the page before ended')
    .action(({ peer, limit, cursor }: { peer?: string; limit?: number; cursor?: string }) =>
      withClient(invocation, async ({ connection }) => {
        const query = { peer, limit: limit?.toString(), cursor };
        const page = await connection.json<DeliveryPage>('GET', '/deliveries', { query });
        invocation.print(page, deliveryLines(page));
      }),
    );
}
