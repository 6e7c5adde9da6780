import assert from 'node:assert/strict';
import { createLocalNetwork, formatAmount } from 'partiture-ts';
import { heading, quietly, show } from '../show.js';
import cash, { Cash, issueCash, payCash, redeemCash } from './app.js';

const network = await createLocalNetwork({ parties: ['Bank', 'Acme', 'Bolt'], apps: [cash] });
const [bank, acme, bolt] = [network.node('Bank'), network.node('Acme'), network.node('Bolt')];
const pounds = (amount: string) => ({ amount, currency: 'GBP', issuer: 'Bank' });

try {
  heading('Bank issues 100.00 GBP to Acme');
  await show(bank, issueCash, { to: 'Acme', amount: '100.00', currency: 'GBP' });

  heading('Acme pays Bolt 12.50 GBP. The payment and the change go to fresh keys');
  await show(acme, payCash, { to: 'Bolt', ...pounds('12.50') });

  heading('Acme makes five payments at once from its one coin. Each waits for the change of the last');
  await Promise.all([1, 2, 3, 4, 5].map(() => quietly(acme, payCash, { to: 'Bolt', ...pounds('1.00') })));

  heading('Acme tries to pay more than it has');
  await assert.rejects(show(acme, payCash, { to: 'Bolt', ...pounds('1000') }), { code: 'COINS_INSUFFICIENT' });

  heading('Bolt redeems 10.00 GBP');
  await show(bolt, redeemCash, pounds('10.00'));

  for (const node of [acme, bolt]) {
    heading(`The coins of ${node.me.name}`);
    for (const { data } of (await node.vault.query(Cash, { ours: true })).states) {
      console.log(`${formatAmount(data.amount).padStart(10)}  owned by ${JSON.stringify(data.owner)}`);
    }
  }
} finally {
  await network.stop();
}
