import path from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { createNode, defineApp, defineFlow, defineResponder, MemoryNetwork } from '../../../src/index.js';
import { receiveTransaction, sendTransaction, sqliteStorage } from '../../../src/index.js';
import { ContractSet } from '../../../src/ledger/states/contract-set.js';
import { SignedTransaction } from '../../../src/ledger/transactions/signed-transaction.js';
import { Transaction } from '../../../src/ledger/transactions/transaction.js';
import { stateRows } from '../../../src/runtime/access/state-rows.js';
import { acme, bolt, components, network, notary } from '../../ledger/fixtures.js';
import { failureOf, scratchFolder } from '../../support.js';
import { Item, items } from './items.js';

const MEBIBYTE = 2 ** 20;
const PADDING = 'x'.repeat(3_000);

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

function liveBytes() {
  collectGarbage();
  return process.memoryUsage().heapUsed;
}

const show = defineFlow({
  name: 'test.show',
  input: z.string(),
  steps: (steps) =>
    steps
      .open('session', () => 'Bolt')
      .step('tx', ({ input, services }) => services.findTransaction(input))
      .invoke('SEND', sendTransaction, ({ session, tx }) => ({ session, tx: tx! })),
});
const look = defineResponder({
  flow: show,
  steps: (steps) =>
    steps
      .invoke('received', receiveTransaction, ({ session }) => ({ session, record: 'all' as const }))
      .output(() => undefined),
});
const apps = [defineApp({ contracts: [items], flows: [show], responders: [look] })];

/** Acme's history is written straight to its database, and Bolt knows none of it. */
async function newcomerTo(write) {
  const wires = new MemoryNetwork();
  const dir = scratchFolder();
  const seen = { fetches: 0, frameBytes: 0, checkpointBytes: 0, liveBytes: 0, commits: 0 };
  const start = async (identity) => {
    const storage = sqliteStorage({ file: path.join(dir, `${identity.party.key}.db`) });
    const transport = wires.transport();
    const commit = (batch) => {
      for (const { checkpoint = '' } of batch.flows)
        seen.checkpointBytes = Math.max(seen.checkpointBytes, checkpoint.length);
      if (identity === bolt && ++seen.commits % 4 === 0) seen.liveBytes = Math.max(seen.liveBytes, liveBytes());
      return storage.commit(batch);
    };
    const send = (peer, frame) => {
      seen.frameBytes = Math.max(seen.frameBytes, frame.length);
      if (identity === bolt) seen.fetches += Buffer.from(frame).toString().split('"type":"fetch"').length - 1;
      transport.send(peer, frame);
    };
    const watched = new Proxy(storage, {
      get: (target, name) => (name === 'commit' ? commit : target[name]?.bind(target)),
    });
    const node = await createNode({ identity, network, apps, storage: watched, transport: { ...transport, send } });
    onTestFinished(() => node.stop());
    return { node, storage };
  };
  const [sender, newcomer] = [await start(acme), await start(bolt)];

  const contracts = new ContractSet([items]);
  const rows = [];
  const flush = () =>
    sender.storage.commit({
      flows: [],
      blobs: [],
      transactions: rows.splice(0),
      keys: [],
      outbox: [],
      acknowledged: [],
      facts: [],
    });
  const record = async (inputs, text) => {
    const outputs = [{ type: Item.name, data: { holders: [acme.party], text } }];
    const tx = Transaction.parse(components({ inputs, outputs, commands: [{ contract: 'items', name: 'Put' }] }));
    const signed = SignedTransaction.sign(tx, network.id, [acme.keys]);
    const notarySignature =
      inputs.length > 0 ? notary.keys.sign(signed.statement('notarisation')).signature : undefined;
    const { encoded } = SignedTransaction.restore(tx, network.id, { signatures: signed.signatures, notarySignature });
    const states = stateRows(tx, contracts, 'ours', new Set());
    rows.push({ id: tx.id, text: encoded.text, parents: tx.parents, inputs, outputs: states, recordedAtMs: 0 });
    if (rows.length === 1_000) await flush();
    return `${tx.id}:0`;
  };
  const refs: string[] = await write(record);
  await flush();
  const [first, last] = [refs[0].slice(0, 64), refs.at(-1)!.slice(0, 64)];

  const before = liveBytes();
  const outcome = (await sender.node.start(show, last)).result;
  const measured = () => ({ ...seen, grownBytes: seen.liveBytes - before });
  return { outcome, measured, node: newcomer.node, first, last };
}

const deep = (length, textOf) => async (record) => {
  const refs: string[] = [];
  while (refs.length < length) refs.push(await record(refs.slice(-1), textOf(refs.length)));
  return refs;
};

const wide = (width, textOf) => async (record) => {
  const refs: string[] = [];
  while (refs.length < width) refs.push(await record([], textOf(refs.length)));
  return [...refs, await record(refs, 'merged')];
};

const padded = (index) => `${index}${PADDING}`;

it.each([
  ['a chain 10,000 deep', deep(10_000, padded), 30],
  ['a transaction with 2,000 inputs', wide(2_000, padded), 5],
])('resolves %s in bounded memory and few round trips', async (_, write, roundTrips) => {
  const { outcome, measured, node, first } = await newcomerTo(write);
  await outcome;
  expect(await node.findTransaction(first)).toBeDefined();
  expect(await node.vault.count(Item)).toBe(1);
  const { fetches, frameBytes, checkpointBytes, grownBytes } = measured();
  expect(fetches).toBeGreaterThan(0);
  expect(fetches).toBeLessThanOrEqual(roundTrips);
  expect(frameBytes).toBeLessThan(2.1 * MEBIBYTE);
  expect(checkpointBytes).toBeLessThan(32 * 1024);
  // Both nodes together. The deep chain's text alone is 38 MiB.
  expect(grownBytes).toBeLessThan(16 * MEBIBYTE);
});

it.each([
  ['a deep chain', deep],
  ['a wide transaction', wide],
])('fails %s for one bad ancestor, some batches down', async (_, shape) => {
  const { outcome, node, last } = await newcomerTo(shape(600, (index) => (index === 20 ? 'forbidden' : `${index}`)));
  const { code, message } = await failureOf(outcome);
  expect([code, message]).toEqual([
    'CONTRACT_REJECTED',
    expect.stringContaining('back-chain holds the invalid transaction'),
  ]);
  expect([await node.findTransaction(last), await node.vault.count(Item)]).toEqual([undefined, 0]);
});
