import type { NetworkMap } from '../../ledger/network/network-map.js';
import type { Party } from '../../ledger/keys/party.js';
import { errorOf } from '../../node/callers/flow-info.js';
import type { Batch } from '../../node/ports/storage.js';
import { decodeLine, type Envelope } from '../../runtime/sessions/wire.js';
import { describeMessage, messageOf } from '../transcript.js';
import type { Member } from './member.js';

/** What a commit made durable, in words: its transactions, its messages, and the flows that stopped running. */
export function describeCommit({ name, party }: Member, batch: Batch, map: NetworkMap): string[] {
  const stopped = batch.flows.filter(({ status }) => status !== 'running');
  return [
    ...batch.transactions.map(({ id }) => `${name} records ${id.slice(0, 8)}`),
    ...batch.outbox.map(({ peer, line }) =>
      describeMessage(messageOf(party, map.memberByKey(peer)?.party as Party, decodeLine(line) as Envelope)),
    ),
    ...stopped.map((flow) =>
      `${name}: ${flow.name} ${flow.id} is ${flow.status} ${errorOf(flow)?.code ?? ''}`.trimEnd(),
    ),
  ];
}
