import type { LedgerView, Workload } from 'partiture-ts/testing';
import cash, { Cash, cashContract, issueCash, payCash, redeemCash } from '../../../examples/cash/app.js';

const { Issue, Redeem } = cashContract.commands;
const holders = ['Acme', 'Bolt'];

export const pounds = (amount: number) => ({ amount: `${amount}.00`, currency: 'GBP' });

export function cashIsConserved({ transactions, unconsumed }: LedgerView) {
  const total = (amounts: { minorUnits: number }[]) => amounts.reduce((sum, { minorUnits }) => sum + minorUnits, 0);
  const issued = transactions.flatMap((tx) => (tx.commandsOf(Issue).length > 0 ? tx.outputsOf(Cash) : []));
  const redeemed = transactions.flatMap((tx) => tx.commandsOf(Redeem).map(({ data }) => data));
  const held = unconsumed(Cash).map(({ data }) => data.amount);
  return total(held) === total(issued.map(({ amount }) => amount)) - total(redeemed);
}

/** Payments from one wallet compete for its few coins, and each lengthens the back-chain of the next. */
export const cashWorkload: Workload = {
  name: 'cash',
  parties: ['Bank', ...holders],
  apps: [cash],
  actions: 3,
  setup: ({ run }) => run('Bank', issueCash, { to: 'Acme', ...pounds(100) }),
  act({ dice, ledger, run }) {
    const funded = holders.filter((name) => ledger.unconsumed(Cash, name).length > 0);
    const sum = pounds(dice.int(1, 50));
    if (funded.length === 0 || dice.chance(0.15)) return run('Bank', issueCash, { to: dice.pick(holders), ...sum });
    const payer = dice.pick(funded);
    if (dice.chance(0.2)) return run(payer, redeemCash, { issuer: 'Bank', ...sum });
    return run(payer, payCash, { to: dice.pick(holders.filter((name) => name !== payer)), issuer: 'Bank', ...sum });
  },
  invariants: { 'cash is conserved': cashIsConserved },
};
