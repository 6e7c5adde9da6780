import assert from 'node:assert/strict';
import { createAccount, formatAmount, formatProgress, shareAccount } from 'partiture-ts';
import { createTestNetwork } from 'partiture-ts/testing';
import { Cash, issueCash } from '../cash/app.js';
import { heading } from '../show.js';
import app, { fundAccount, Invoice, REVIEW_MS, sendInvoice } from './app.js';

// The test network's clock can skip a month.
const network = await createTestNetwork({ parties: ['Bank', 'Acme', 'Bolt', 'Oracle'], apps: [app] });
const [acme, bolt] = [network.node('Acme'), network.node('Bolt')];
const terms = { from: 'sales', to: 'buying@Bolt', currency: 'USD', issuer: 'Bank', due: '2030-02-01T00:00:00Z' };

try {
  heading('Acme creates the account sales. Bolt creates buying, funds it, and shares it with Acme');
  const sales = await network.run('Acme', createAccount, { name: 'sales' });
  const buying = await network.run('Bolt', createAccount, { name: 'buying' });
  await network.run('Bank', issueCash, { to: 'Bolt', amount: '1000.00', currency: 'GBP' });
  await network.run('Bolt', fundAccount, { account: 'buying', pounds: '500.00', issuer: 'Bank' });
  await network.run('Bolt', shareAccount, { account: 'buying', to: ['Acme'] });

  heading('sales invoices buying for 120.00 USD. A flow at Bolt waits for a person');
  await network.run('Acme', sendInvoice, { ...terms, amount: '120.00', document: '12 anvils at 10.00 USD' });
  await network.settle();
  const [review] = (await bolt.flows.list({ name: 'invoice.review', status: 'running' })).flows;
  assert.ok(review);
  console.log(formatProgress(review.progress, 2));

  heading('The person reads the attachment, and approves');
  const invoice = await bolt.vault.one(Invoice, { account: buying.id });
  console.log(new TextDecoder().decode(await bolt.attachments.get(invoice.data.document)));
  await (await bolt.flows.get(review.id)).send({ type: 'decide', approved: true });

  heading('Nobody looks at a second invoice for three days, so it is rejected');
  await network.run('Acme', sendInvoice, { ...terms, amount: '9999.00', document: 'One rocket' });
  await network.advance(REVIEW_MS + 1_000);
  console.log(`${network.now()}: ${await acme.vault.count(Invoice)} invoice is open.`);

  heading("On the due date Bolt's node pays, at the rate that the oracle signs");
  await network.advance(Date.parse(terms.due) - Date.parse(network.now()) + 1_000);
  assert.equal(await acme.vault.count(Invoice), 0);
  for (const { id, name, host } of [sales, buying]) {
    const [total] = await network.node(host.name).vault.totals(Cash, { account: id, sum: 'amount.minorUnits' });
    console.log(`${name} has ${formatAmount({ minorUnits: total?.sum ?? 0, currency: 'GBP' })}.`);
  }
} finally {
  await network.stop();
}
