import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import cash, { Cash, cashContract, issueCash, payCash, redeemCash } from '../../examples/cash/app.js';
import { amount, defineApp, defineFlow, requestKey, transact } from '../../src/index.js';
import { failureOf, testNetwork } from '../support.js';
import { balanceOf, pounds } from './wallets.js';

const { Issue, Move, Redeem } = cashContract.commands;

async function start(coins = ['100']) {
  const network = await testNetwork({ parties: ['Bank', 'Acme', 'Bolt'], apps: [cash] });
  for (const each of coins) await network.run('Bank', issueCash, { to: 'Acme', ...pounds(each) });
  const balances = () => Promise.all(['Bank', 'Acme', 'Bolt'].map((name) => balanceOf(network, name)));
  return { network, balances };
}

test('a payment and its change go to confidential keys, and a redemption leaves the ledger', async () => {
  const { network, balances } = await start();
  const tx = await network.run('Acme', payCash, { to: 'Bolt', ...pounds('12.50') });
  for (const { data } of tx.statesOf(Cash)) expect(network.map.memberByKey(data.owner.key)).toBeUndefined();
  expect(await balances()).toEqual([0, 8750, 1250]);
  const redemption = await network.run('Bolt', redeemCash, pounds('10'));
  expect(await balances()).toEqual([0, 8750, 250]);
  expect(await network.node('Bank').findTransaction(redemption.id)).toBeDefined();
  expect(await network.unfinished()).toEqual([]);
});

test('200 concurrent payments from one wallet of 20 coins all succeed, and conserve the total', async () => {
  const { network, balances } = await start(Array(20).fill('50'));
  // 1.00, 1.04 and so on to 8.96: 996.00 of the 1000.00, so the last ones must gather the change of the others.
  const pence = Array.from({ length: 200 }, (_, index) => 100 + 4 * index);
  const runs = await Promise.all(
    pence.map((each) => network.node('Acme').start(payCash, { to: 'Bolt', ...pounds((each / 100).toFixed(2)) })),
  );
  const txs = await network.until(Promise.all(runs.map((run) => run.result)));
  expect(new Set(txs.map(({ id }) => id)).size).toBe(200);
  expect(await balances()).toEqual([0, 400, 99_600]);
  const { states } = await network.node('Bolt').vault.query(Cash, { ours: true, sort: ['amount.minorUnits'] });
  expect(states.map(({ data }) => data.amount.minorUnits)).toEqual(pence);
  expect(await network.node('Acme').vault.count(Cash, { locked: true })).toBe(0);
  expect(await network.unfinished()).toEqual([]);
});

test.each([
  ['more than the wallet has', { to: 'Bolt', ...pounds('100.01') }, 'COINS_INSUFFICIENT'],
  ["another issuer's cash", { to: 'Bolt', ...pounds('1'), issuer: 'Bolt' }, 'COINS_INSUFFICIENT'],
  ['a fraction of a penny', { to: 'Bolt', ...pounds('0.001') }, 'INPUT_INVALID'],
  ['oneself', { to: 'Acme', ...pounds('1') }, 'REQUIREMENT_FAILED'],
])('paying %s fails and changes nothing', async (_, input, code) => {
  const { network, balances } = await start();
  expect((await failureOf(network.run('Acme', payCash, input))).code).toBe(code);
  expect(await balances()).toEqual([0, 10_000, 0]);
  expect(await network.unfinished()).toEqual([]);
});

describe('a dishonest peer', () => {
  /** Has Bolt propose its own transaction under the name of an honest flow. */
  async function propose(network, name, victim, build) {
    const rogue = defineFlow({
      name,
      input: z.null(),
      steps: (steps) =>
        steps
          .open('session', () => victim)
          .invoke('key', requestKey, ({ session }) => ({ session }), { when: () => name === payCash.name })
          .invoke('tx', transact(), ({ services, session }) => ({
            builder: build(services.transaction()),
            sessions: [session],
          })),
    });
    await network.restart('Bolt', { apps: [defineApp({ contracts: cash.contracts, flows: [rogue] })] });
    return failureOf(network.run('Bolt', rogue, null));
  }
  const coin = (network, owner, value) => ({
    issuer: network.party('Bank'),
    owner: network.party(owner),
    amount: amount(value, 'GBP'),
  });

  /** A coin of `owner` that Bolt knows of, as it would from any back-chain. */
  async function knownCoin(network, owner) {
    const issue = defineFlow({
      name: issueCash.name,
      input: z.null(),
      steps: (steps) =>
        steps.invoke('tx', transact(), ({ services }) => ({
          builder: services
            .transaction()
            .addOutput(Cash, coin(network, owner, 5))
            .addCommand(Issue, { signers: [services.me] }),
          observers: ['Bolt'],
        })),
    });
    await network.restart('Bank', { apps: [defineApp({ ...cash, flows: [issue] })] });
    return (await network.run('Bank', issue, null)).outputs[0];
  }

  test.each(
    [issueCash, payCash, redeemCash].flatMap(({ name }) => [
      [name, 'Acme'],
      [name, 'Bank'],
    ]),
  )('cannot use %s to take a coin of %s', async (name, victim) => {
    const { network } = await start([]);
    const theirs = await knownCoin(network, victim);
    const error = await propose(network, name, victim, (tx) =>
      tx
        .addInput(theirs)
        .addOutput(Cash, coin(network, 'Bolt', 5))
        .addCommand(Move),
    );
    expect(error).toMatchObject({ code: 'REQUIREMENT_FAILED', peer: network.party(victim).name });
    expect(await balanceOf(network, victim)).toBe(500);
  });

  test("cannot redeem the issuer's own coin and keep the change", async () => {
    const { network } = await start([]);
    const theirs = await knownCoin(network, 'Bank');
    const error = await propose(network, redeemCash.name, 'Bank', (tx) =>
      tx
        .addInput(theirs)
        .addOutput(Cash, coin(network, 'Bolt', 4))
        .addCommand(Redeem, { data: amount(1, 'GBP') }),
    );
    expect(error.message).toContain("none of the coins is the issuer's own");
  });

  test.each([issueCash.name, redeemCash.name])('cannot use %s to have the issuer mint', async (name) => {
    const { network } = await start([]);
    const error = await propose(network, name, 'Bank', (tx) =>
      tx.addOutput(Cash, coin(network, 'Bolt', 5)).addCommand(Issue, { signers: [network.party('Bank')] }),
    );
    expect(error).toMatchObject({ code: 'REQUIREMENT_FAILED', peer: network.party('Bank').name });
  });

  test.each([
    ['as much comes out as went in', (network) => [coin(network, 'Bolt', 6), {}]],
    ['all cash has one issuer', (network) => [{ ...coin(network, 'Bolt', 5), issuer: network.party('Acme') }, {}]],
    ['all cash has one currency', (network) => [{ ...coin(network, 'Bolt', 5), amount: amount(5, 'USD') }, {}]],
    ['each owner signs', (network) => [coin(network, 'Bolt', 5), { signers: [network.party('Bolt')] }]],
  ])('cannot break the rule that %s', async (rule, parts) => {
    const { network } = await start([]);
    const theirs = await knownCoin(network, 'Acme');
    const [output, options] = parts(network);
    const error = await propose(network, issueCash.name, 'Acme', (tx) =>
      tx.addInput(theirs).addOutput(Cash, output).addCommand(Move, options),
    );
    expect(error).toMatchObject({ code: 'CONTRACT_REJECTED', message: expect.stringContaining(rule) });
  });
});
