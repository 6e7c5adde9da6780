import { z } from 'zod';
import { amount, amountSchema, defineApp, defineContract, defineFlow, defineState } from '../../src/index.js';
import { partySchema, sqliteStorage, type Party } from '../../src/index.js';
import { ContractSet } from '../../src/ledger/states/contract-set.js';
import { sha256 } from '../../src/base/platform.js';
import type { Transaction } from '../../src/ledger/transactions/transaction.js';
import type { TransactionRow } from '../../src/node/ports/ledger-store.js';
import { stateRows } from '../../src/runtime/access/state-rows.js';
import { answer } from '../child.js';
import { median, runLanes } from '../lanes.js';
import { IN_FLIGHT, Loan, loanLanes, loans } from '../workload.js';
import { fileOf, members, millisecondsOf, networkIn } from './network.js';

const Coin = defineState({
  name: 'bench.Coin',
  schema: z.object({ owner: partySchema, worth: amountSchema }),
  participants: ({ owner }) => [owner],
  owner: ({ owner }) => owner,
  amount: ({ worth }) => worth,
});
const coins = defineContract({ name: 'coins', states: [Coin], commands: { Issue: () => undefined } });
const contracts = new ContractSet([loans, coins]);
const [acme, bolt, , , notary] = members.map(({ party }) => party) as [Party, Party, Party, Party, Party];

/** Gives the median time of a selection of three coins. */
const select = defineFlow({
  name: 'bench.select',
  input: z.null(),
  steps: (steps) =>
    steps.step('ms', async ({ services }) => {
      const times = [];
      for (let count = 0; count < 200; count++) {
        times.push(await millisecondsOf(() => services.vault.selectCoins(Coin, { amount: amount(3, 'GBP') })));
      }
      return median(times);
    }),
});

/** One state in a transaction of its own: loans and coins by turns. The transaction's text is left empty. */
function rowOf(number: number, me: Party): TransactionRow {
  const id = sha256(String(number));
  const loan = { lender: acme, borrower: bolt, number: IN_FLIGHT + number, revision: 0, owed: amount(100, 'GBP') };
  const [type, data] = number % 2 === 0 ? [Loan.name, loan] : [Coin.name, { owner: me, worth: amount(1, 'GBP') }];
  const tx = { outputs: [{ ref: `${id}:0`, type, data, notary }] } as unknown as Transaction;
  return {
    id,
    text: '{}',
    parents: [],
    inputs: [],
    outputs: stateRows(tx, contracts, 'ours', new Set([me.key])),
    recordedAtMs: number,
  };
}

async function fill(party: Party, size: number): Promise<void> {
  const storage = sqliteStorage({ file: fileOf(String(size), party) });
  await storage.open({ ...party, networkId: 'local' }, contracts.stateTypes);
  for (let start = 0; start < size; start += 10_000) {
    const transactions = Array.from({ length: 10_000 }, (_, offset) => rowOf(start + offset, party));
    const claims = transactions.map(({ id }) => ({
      txId: id,
      inputs: [`${id}:1`],
      references: [],
      timing: 'within' as const,
    }));
    if (party === notary) await storage.claim(claims);
    else
      await storage.commit({ transactions, flows: [], blobs: [], keys: [], outbox: [], acknowledged: [], facts: [] });
  }
  await storage.close();
}

const subjects = [];
for (const size of [10_000, 1_000_000]) {
  for (const party of [acme, bolt, notary]) await fill(party, size);
  const network = await networkIn(String(size), { more: defineApp({ contracts: [coins], flows: [select] }) });
  const lanes = await loanLanes(network.node('Acme'), IN_FLIGHT);
  subjects.push({ size, network, lanes, rates: [] as number[], queries: [] as number[], selections: [] as number[] });
}
for (let round = 0; round <= 3; round++) {
  for (const { size, network, lanes, rates, queries, selections } of subjects) {
    const node = network.node('Acme');
    const { txPerSecond } = await runLanes(lanes, { ms: 3_000 });
    const find = (): Promise<unknown> =>
      node.vault.one(Loan, { where: { number: IN_FLIGHT + 2 * Math.floor((Math.random() * size) / 2) } });
    const { p50Ms } = await runLanes([async () => void (await find())], { count: 1_000 });
    const selectionMs = await (await node.start(select, null)).result;
    if (round === 0) continue;
    rates.push(txPerSecond);
    queries.push(p50Ms);
    selections.push(selectionMs);
  }
}
await Promise.all(subjects.map(({ network }) => network.stop()));
await answer(
  subjects.map(({ size, rates, queries, selections }) => ({
    states: size,
    txPerSecond: median(rates),
    queryMs: median(queries),
    selectionMs: median(selections),
  })),
);
