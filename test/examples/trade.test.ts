import { expect, test } from 'vitest';
import { Cash, issueCash } from '../../examples/cash/app.js';
import trade, { Bond, cancelOrder, issueBond, Order, placeOrder, settleTrade } from '../../examples/trade/app.js';
import { organisationOf } from '../../src/index.js';
import { SignedTransaction } from '../../src/ledger/transactions/signed-transaction.js';
import { Transaction } from '../../src/ledger/transactions/transaction.js';
import { failureOf, testNetwork } from '../support.js';
import { balanceOf, pounds } from './wallets.js';

const terms = { broker: 'Broker', bond: 'GILT', currency: 'GBP', issuer: 'Bank' };

async function start({ funds = '1000', bid = '955' } = {}) {
  const network = await testNetwork({ parties: ['Bank', 'Seller', 'Buyer', 'Broker', 'Regulator'], apps: [trade] });
  await network.run('Bank', issueBond, { to: 'Seller', name: 'GILT' });
  await network.run('Bank', issueCash, { to: 'Buyer', ...pounds(funds) });
  const sell = await network.run('Seller', placeOrder, { ...terms, side: 'sell', price: '950' });
  const buy = await network.run('Buyer', placeOrder, { ...terms, side: 'buy', price: bid });
  const settle = () => network.run('Broker', settleTrade, { buy: buy.ref, sell: sell.ref, regulator: 'Regulator' });
  /** The pence and the bonds of the seller, the buyer and the broker. */
  const holdings = () =>
    Promise.all(
      ['Seller', 'Buyer', 'Broker'].map(async (name) => {
        const { vault } = network.node(name);
        for (const type of [Cash, Bond, Order]) expect(await vault.count(type, { locked: true })).toBe(0);
        return [await balanceOf(network, name), await vault.count(Bond, { ours: true })];
      }),
    );
  return { network, sell, settle, holdings };
}

test('the bond, the price and the spread move in one transaction, which the regulator observes', async () => {
  const { network, settle, holdings } = await start();
  const tx = await settle();
  expect(await holdings()).toEqual([
    [95_000, 0],
    [4_500, 1],
    [500, 0],
  ]);
  expect(await balanceOf(network, 'Regulator', { ours: false })).toBe(100_000);
  expect((await network.node('Regulator').vault.one(Bond)).ref).toContain(tx.id);
  expect((await failureOf(settle())).code).toBe('STATE_NOT_FOUND');
  expect(await network.unfinished()).toEqual([]);
});

test('only the broker is told whose the fresh keys are', async () => {
  const { network, settle } = await start();
  await settle();
  const proofs = network.messages.filter(({ payload }) => JSON.stringify(payload ?? null).includes('keySignature'));
  expect(proofs.map(({ from, to }) => `${organisationOf(from)} -> ${organisationOf(to)}`).sort()).toEqual([
    'Buyer -> Broker',
    'Seller -> Broker',
  ]);
});

test('nothing moves if the buyer cannot pay, and the broker is not told its balance', async () => {
  const { network, settle, holdings } = await start({ funds: '900' });
  const error = await failureOf(settle());
  expect(error.peer).toBe(network.party('Buyer').name);
  expect(error.message).not.toContain('900.00');
  expect(await holdings()).toEqual([
    [0, 1],
    [90_000, 0],
    [0, 0],
  ]);
});

test('a bid below the ask, or a cancelled order, does not trade', async () => {
  expect((await failureOf((await start({ bid: '949.99' })).settle())).message).toContain('the bid covers the ask');
  const { network, sell, settle } = await start();
  await network.run('Seller', cancelOrder, { order: sell.ref });
  expect((await failureOf(settle())).code).toBe('STATE_NOT_FOUND');
});

// The outputs are the bond, the seller's price, the broker's spread and the buyer's change.
const shift =
  (from) =>
  ({ outputs }) => {
    outputs[from].data.amount.minorUnits -= 1;
    outputs[2].data.amount.minorUnits += 1;
  };

test.each([
  ['underpays the seller', 'Seller', 'we get our cash', shift(1)],
  ['short-changes the buyer', 'Buyer', 'we get our cash', shift(3)],
  ['keeps the bond', 'Buyer', 'we get our bond', ({ outputs }) => (outputs[0].data.owner = outputs[2].data.owner)],
  [
    'ties the price to its own coin',
    'Seller',
    'nothing is encumbered',
    ({ outputs }) => ([outputs[1].encumbrance, outputs[2].encumbrance] = [2, 1]),
  ],
  ['leaves the orders open', 'Buyer', 'it takes our stake', (tx) => tx.inputs.splice(0, 2)],
  ['adds a command', 'Seller', 'it only trades', (tx) => [tx.commands, tx.signers].map((list) => list.push(list[0]))],
])('a broker that %s gets no signature from %s', async (_, victim, rule, tamper) => {
  const { network, settle, holdings } = await start();
  network.intercept((message) => {
    if (message.payload?.type !== 'propose' || organisationOf(message.to) !== victim) return message;
    const json = structuredClone(message.payload.tx.tx);
    tamper(json);
    const signed = SignedTransaction.sign(Transaction.parse(json), 'local', [network.identity('Broker').keys]);
    return { ...message, payload: { ...message.payload, tx: JSON.parse(signed.encoded.text) } };
  });
  expect(await failureOf(settle())).toMatchObject({
    peer: network.party(victim).name,
    message: expect.stringContaining(rule),
  });
  expect(await holdings()).toEqual([
    [0, 1],
    [100_000, 0],
    [0, 0],
  ]);
});

test("a broker cannot add another of the seller's orders to the trade", async () => {
  const { network, settle } = await start();
  const second = await network.run('Seller', placeOrder, { ...terms, side: 'sell', price: '1' });
  network.intercept((message) => {
    if (message.payload?.type !== 'propose' || organisationOf(message.to) !== 'Seller') return message;
    const { tx } = message.payload.tx;
    const signed = SignedTransaction.sign(Transaction.parse({ ...tx, inputs: [...tx.inputs, second.ref] }), 'local', [
      network.identity('Broker').keys,
    ]);
    return { ...message, payload: { ...message.payload, tx: JSON.parse(signed.encoded.text) } };
  });
  expect((await failureOf(settle())).message).toContain('it takes nothing else of ours');
});
