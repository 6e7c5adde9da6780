import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { amount, defineApp, defineFlow, singleFinalizedTx, type Limits } from '../../../src/index.js';
import { cash, Cash, issue, openBankWith, pay } from './bank.js';

const yen = (sum: number) => amount(sum, 'JPY');

const issueToFreshKeys = defineFlow({
  name: 'issueToFreshKeys',
  input: z.array(z.int()),
  inputConverter: ({ input, services }) =>
    input
      .reduce(
        (tx, sum) => tx.addOutput(Cash, { owner: services.freshIdentity(), amount: yen(sum) }),
        services.transaction(),
      )
      .addCommand(cash.commands.Issue, { signers: [services.me] }),
  outputConverter: singleFinalizedTx(),
});

/** Selects once for each sum, and has every owner sign. It pays Bolt, or else merges the coins. */
const spend = defineFlow({
  name: 'spend',
  input: z.object({ sums: z.array(z.int()), maxCoins: z.int().optional(), apart: z.boolean().optional() }),
  async inputConverter({ input: { sums, maxCoins, apart }, services }) {
    const selections = [];
    for (const sum of sums)
      selections.push((await services.vault.selectCoins(Cash, { amount: yen(sum), maxCoins })).coins);
    return (apart ? selections : [selections.flat()]).map((coins) =>
      services
        .transaction()
        .addInput(...coins)
        .addOutput(Cash, {
          owner: services.me,
          amount: yen(coins.reduce((sum, { data }) => sum + data.amount.minorUnits, 0)),
        })
        .addCommand(cash.commands.Move),
    );
  },
  processOutput: () => null,
});

async function wallet(limits: Partial<Limits>, coins: number[], { validating = false, fresh = false } = {}) {
  const bank = await openBankWith({ apps: [defineApp({ flows: [spend, issueToFreshKeys] })], limits, validating });
  const acme = bank.node('Acme');
  const run = async (flow: string, input: unknown) => (await acme.start(flow, input)).result;
  for (let at = 0; at < coins.length; at += 10)
    await run((fresh ? issueToFreshKeys : issue).name, coins.slice(at, at + 10));
  const left = async () =>
    (await acme.vault.query(Cash, { ours: true, limit: 1000 })).states.map(({ data }) => data.amount.minorUnits);
  return { acme, run, left };
}

const pennies = (count: number): number[] => Array<number>(count).fill(1);

describe.each<[string, Partial<Limits>, { validating?: boolean; fresh?: boolean }, number]>([
  ['inputs', { inputsAndReferences: 20 }, {}, 20],
  ['bytes of a transaction', { transactionBytes: 4000 }, {}, 43],
  ["the notary's request", { messageBytes: 8000 }, {}, 40],
  ["a validating notary's request", { messageBytes: 6000 }, { validating: true }, 62],
  ['a key for each coin', { messageBytes: 20_000 }, { validating: true, fresh: true }, 19],
])('within the limit on %s', (_, limits, options, atLeast) => {
  it('pays with the one large coin behind many small ones', async () => {
    const { run, left } = await wallet(limits, [...pennies(90), 1000], options);
    await run(spend.name, { sums: [90] });
    expect(await left()).toEqual([...pennies(90), 1000]);
  });

  it('says how much the small ones can pay at once, and then pays that much', async () => {
    const { acme, run, left } = await wallet(limits, pennies(90), options);
    const error = await run(spend.name, { sums: [90] }).catch((thrown) => thrown);
    expect(error).toMatchObject({
      code: 'COINS_FRAGMENTED',
      message: expect.stringContaining(`limits.${Object.keys(limits)}`),
    });
    expect(await acme.vault.count(Cash, { locked: true })).toBe(0);
    const payable = error.details.payable.minorUnits;
    expect(payable).toBeGreaterThanOrEqual(atLeast);
    await run(options.fresh ? spend.name : pay.name, options.fresh ? { sums: [payable] } : { yen: payable });
    expect((await left()).filter((sum) => sum === 1)).toHaveLength(90 - payable);
  });
});

describe('several selections of one flow', () => {
  it('leave each other room in one transaction', async () => {
    const { run, left } = await wallet({ inputsAndReferences: 10 }, [...pennies(20), 50, 50]);
    await run(spend.name, { sums: [8, 8, 8] });
    expect(await left()).toEqual([...pennies(12), 108]);
  });

  it('may each fill a transaction of its own', async () => {
    const { run, left } = await wallet({ inputsAndReferences: 10 }, pennies(20));
    await run(spend.name, { sums: [10, 10], apart: true });
    expect(await left()).toEqual([10, 10]);
  });

  it('put nothing in flight that the notary could not be asked about', async () => {
    const { acme, run } = await wallet({ messageBytes: 8000 }, pennies(60));
    await expect(run(spend.name, { sums: [30, 30] })).rejects.toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringContaining('The request to the notary has'),
    });
    expect(await acme.vault.count(Cash, { locked: true })).toBe(0);
  });
});

it('takes no more than maxCoins', async () => {
  const { run, left } = await wallet({}, [1, 1, 1, 2, 2]);
  await expect(run(spend.name, { sums: [5], maxCoins: 2 })).rejects.toMatchObject({ details: { payable: yen(4) } });
  await run(spend.name, { sums: [3], maxCoins: 2 });
  expect(await left()).toEqual([1, 1, 1, 4]);
});
