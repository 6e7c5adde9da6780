import type { Workload } from 'partiture-ts/testing';
import { issueCash, payCash } from '../../../examples/cash/app.js';
import trade, { Bond, cancelOrder, issueBond, Order, placeOrder, settleTrade } from '../../../examples/trade/app.js';
import { cashIsConserved, pounds } from './cash.js';

const terms = { broker: 'Broker', bond: 'GILT', currency: 'GBP', issuer: 'Bank' };

/** A settlement races with a second one, with a cancelled order and with a payment. Bank is the regulator too. */
export const tradeWorkload: Workload = {
  name: 'trade',
  parties: ['Bank', 'Seller', 'Buyer', 'Broker'],
  apps: [trade],
  actions: 3,
  setup: ({ run }) =>
    Promise.all([
      run('Bank', issueBond, { to: 'Seller', name: terms.bond }),
      run('Bank', issueCash, { to: 'Buyer', ...pounds(100) }),
      run('Seller', placeOrder, { ...terms, side: 'sell', price: '60.00' }),
      run('Buyer', placeOrder, { ...terms, side: 'buy', price: '65.00' }),
    ]),
  async act({ dice, ledger, run, sleep }) {
    const orders = ledger.unconsumed(Order, 'Broker');
    const [buy, sell] = ['buy', 'sell'].map((side) => orders.find(({ data }) => data.side === side));
    if (!buy || !sell) return;
    if (dice.chance(0.7)) return run('Broker', settleTrade, { buy: buy.ref, sell: sell.ref, regulator: 'Bank' });
    await sleep(dice.int(0, 80));
    if (dice.chance(0.5)) return run('Seller', cancelOrder, { order: sell.ref });
    return run('Buyer', payCash, { to: 'Seller', issuer: 'Bank', ...pounds(dice.int(20, 50)) });
  },
  mayFailWith: ['STATE_NOT_FOUND', 'ORDER_UNKNOWN'],
  mustSee: (party, tx) => party.name.includes('O=Bank') && tx.inputsOf(Bond).length > 0,
  invariants: {
    'cash is conserved': cashIsConserved,
    'there is one bond at most': ({ unconsumed }) => unconsumed(Bond).length <= 1,
  },
};
