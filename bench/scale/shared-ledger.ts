// Writes the databases that `recovery.ts` starts from, and then runs the peers of the node that recovers.
// Running that many flows would take far longer than the measure.
import { randomBytes } from 'node:crypto';
import { amount, sqliteStorage, type Party } from '../../src/index.js';
import { defaultLimits } from '../../src/base/limits.js';
import { NoteSealer } from '../../src/ledger/keys/note-sealer.js';
import { NetworkMap } from '../../src/ledger/network/network-map.js';
import { ContractSet } from '../../src/ledger/states/contract-set.js';
import type { StateAndRef } from '../../src/ledger/states/state.js';
import { TransactionBuilder } from '../../src/ledger/transactions/builder.js';
import { SignedTransaction } from '../../src/ledger/transactions/signed-transaction.js';
import type { FlowHost } from '../../src/machines/host.js';
import { voucherFor } from '../../src/machines/protocols/healing/sharing.js';
import type { Batch } from '../../src/node/ports/storage.js';
import { stateRows } from '../../src/runtime/access/state-rows.js';
import { answer } from '../child.js';
import { tlsNode } from '../tls-node.js';
import { IN_FLIGHT, Loan, loans } from '../workload.js';
import { fileOf, members, RECOVERED, SHARED } from './network.js';

const PER_COMMIT = 1_000;

const network = new NetworkMap({ id: 'local', members: members.map(({ party, notary }) => ({ party, notary })) });
const contracts = new ContractSet([loans]);
const [acme, bolt, notary] = [members[0], members[1], members.at(-1)].map((member) => member?.identity);
if (!acme || !bolt || !notary) throw new Error('The network lacks a member.');

async function write(
  dir: string,
  party: Party,
  count: number,
  rows: (from: number) => Promise<Partial<Batch>>,
): Promise<void> {
  const storage = sqliteStorage({ file: fileOf(dir, party) });
  await storage.open({ ...party, networkId: network.id }, [Loan]);
  const empty = { flows: [], blobs: [], transactions: [], keys: [], outbox: [], acknowledged: [], facts: [] };
  for (let from = 0; from < count; from += PER_COMMIT) await storage.commit({ ...empty, ...(await rows(from)) });
  await storage.close();
}

const sealer = new NoteSealer(bolt.keys, network.id);
const boltsHost = {
  contracts,
  network,
  keys: { owners: () => new Map(), position: () => 0 },
  healing: { seal: (text: string) => sealer.seal(text) },
} as unknown as FlowHost;
const latest: StateAndRef<Parameters<typeof Loan.participants>[0]>[] = [];

// The workload's transactions, as Acme holds them, each with Bolt's voucher.
await write('recovery', acme.party, RECOVERED, async (from) => {
  const batch = {
    transactions: [] as Batch['transactions'][number][],
    shares: [] as NonNullable<Batch['shares']>[number][],
  };
  for (let index = from; index < from + PER_COMMIT; index++) {
    const [number, builder] = [
      index % IN_FLIGHT,
      new TransactionBuilder({ contracts, network, limits: defaultLimits, random: randomBytes }),
    ];
    const before = latest[number];
    if (before) builder.addInput(before).addOutput(Loan, { ...before.data, revision: before.data.revision + 1 });
    else
      builder.addOutput(Loan, {
        lender: acme.party,
        borrower: bolt.party,
        number,
        revision: 0,
        owed: amount(100, 'GBP'),
      });
    const tx = builder.addCommand(before ? loans.commands.Revise : loans.commands.Open).build();
    let signed = SignedTransaction.sign(tx, network.id, [acme.keys, bolt.keys]);
    if (before) signed = signed.withNotarySignature(notary.keys.sign(signed.statement('notarisation')).signature);
    latest.splice(number, 1, ...tx.statesOf(Loan));
    const outputs = stateRows(tx, contracts, 'ours', new Set([acme.party.key]));
    batch.transactions.push({
      id: tx.id,
      text: signed.encoded.text,
      parents: tx.parents,
      inputs: tx.inputs,
      outputs,
      recordedAtMs: Date.now(),
    });
    batch.shares.push({
      peer: bolt.party.key,
      txId: tx.id,
      voucher: await voucherFor(boltsHost, tx, acme.party, { visibility: 'ours' }),
    });
  }
  return batch;
});

// Peers that agree read no transaction, so these have only their shares.
for (const count of SHARED) {
  const ids = Array.from({ length: count }, () => randomBytes(32).toString('hex')).sort();
  for (const [own, { party }] of [
    [acme, bolt],
    [bolt, acme],
  ] as const) {
    await write(`agreeing-${count}`, own.party, count, (from) =>
      Promise.resolve({ shares: ids.slice(from, from + PER_COMMIT).map((txId) => ({ peer: party.key, txId })) }),
    );
  }
}

const ports = process.argv.slice(3);
const peers = await Promise.all(
  members.flatMap(({ identity, party }, index) =>
    identity === bolt ? [] : tlsNode(members, ports, index, fileOf('recovery', party)),
  ),
);
await answer([]);
await Promise.all(peers.map((peer) => peer.stop()));
