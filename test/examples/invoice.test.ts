import { describe, expect, test } from 'vitest';
import { issueCash } from '../../examples/cash/app.js';
import app, { fundAccount, Invoice, REVIEW_MS, sendInvoice, settleInvoice } from '../../examples/invoice/app.js';
import { inPounds } from '../../examples/invoice/contract.js';
import { amount, createAccount, organisationOf, shareAccount } from '../../src/index.js';
import { failureOf, testNetwork } from '../support.js';
import { balanceOf, pounds } from './wallets.js';

const due = '2030-02-01T00:00:00Z';

async function start(host = 'Bolt', funds = '500') {
  const network = await testNetwork({ parties: ['Bank', 'Acme', 'Bolt', 'Oracle'], apps: [app] });
  const sales = await network.run('Acme', createAccount, { name: 'sales' });
  const buying = await network.run(host, createAccount, { name: 'buying' });
  const fund = (pounds) => network.run(host, fundAccount, { account: 'buying', pounds, issuer: 'Bank' });
  await network.run('Bank', issueCash, { to: host, ...pounds('1000') });
  await fund(funds);
  await network.run(host, shareAccount, { account: 'buying', to: ['Acme'] });
  const terms = { from: 'sales', to: `buying@${host}`, amount: '120', currency: 'USD', issuer: 'Bank', due };
  await network.run('Acme', sendInvoice, { ...terms, document: '12 anvils' });
  await network.settle();
  return {
    network,
    fund,
    async decide(approved) {
      const [review, ...others] = await network.unfinished();
      expect([review.name, organisationOf(review.party), others]).toEqual(['invoice.review', host, []]);
      await (await network.node(host).flows.get(review.id)).send({ type: 'decide', approved });
      await network.settle();
    },
    toDueDate: (offsetMs = 0) => network.advance(Date.parse(due) - Date.parse(network.now()) + offsetMs),
    /** The supplier's open invoices, and the pence of both accounts. */
    standing: async () => [
      await network.node('Acme').vault.count(Invoice, { account: sales.id }),
      await balanceOf(network, 'Acme', { account: sales.id }),
      await balanceOf(network, host, { account: buying.id }),
    ],
  };
}

describe.each(['Acme', 'Bolt'])("with the customer's account at %s", (host) => {
  test("an approved invoice is paid on its due date at the oracle's rate, across restarts", async () => {
    const { network, decide, toDueDate, standing } = await start(host);
    await network.restart(host);
    const { data } = await network.node(host).vault.one(Invoice);
    expect(new TextDecoder().decode(await network.node(host).attachments.get(data.document))).toBe('12 anvils');
    await decide(true);
    await network.restart(host);
    await toDueDate(-1);
    expect(await standing()).toEqual([1, 0, 50_000]);
    await toDueDate();
    expect(await standing()).toEqual([0, 9_480, 40_520]);
    expect(await network.unfinished()).toEqual([]);

    const shown = JSON.stringify(
      network.messages.filter(({ to }) => organisationOf(to) === 'Oracle').map(({ payload }) => payload),
    );
    expect(shown).toContain('pencePerMillion');
    for (const secret of [data.id, 'minorUnits']) expect(shown).not.toContain(secret);
  });

  test('one that a person rejects is never paid', async () => {
    const { decide, toDueDate, standing } = await start(host);
    await decide(false);
    await toDueDate();
    expect(await standing()).toEqual([0, 0, 50_000]);
  });
});

test('silence rejects it after three days, and it cannot be settled meanwhile', async () => {
  const { network, standing } = await start();
  const { ref } = await network.node('Bolt').vault.one(Invoice);
  expect((await failureOf(network.run('Bolt', settleInvoice, { ref }))).code).toBe('STATE_NOT_FOUND');
  await network.advance(REVIEW_MS - 1);
  expect(await standing()).toEqual([1, 0, 50_000]);
  await network.advance(1);
  expect(await standing()).toEqual([0, 0, 50_000]);
});

test("an account that is short does not draw on its host's cash, and pays once it is funded", async () => {
  const { network, fund, decide, toDueDate, standing } = await start('Bolt', '10');
  await decide(true);
  await toDueDate();
  expect(await standing()).toEqual([1, 0, 1_000]);
  await fund('84.80');
  await network.run('Bolt', settleInvoice, { ref: (await network.node('Bolt').vault.one(Invoice)).ref });
  expect(await standing()).toEqual([0, 9_480, 0]);
});

test('the oracle does not sign a rate that is not its own', async () => {
  const { network, decide, toDueDate, standing } = await start();
  await decide(true);
  network.intercept((message) =>
    message.payload?.pencePerMillion ? { ...message, payload: { ...message.payload, pencePerMillion: 1 } } : message,
  );
  await toDueDate();
  const [failed] = (await network.node('Bolt').flows.list({ name: 'invoice.settle' })).flows;
  expect(failed.error.message).toContain('the rate is the current one');
  expect(await standing()).toEqual([1, 0, 50_000]);
});

test('a part of a penny is rounded up', () => {
  expect(inPounds(amount('0.02', 'USD'), { currency: 'USD', pencePerMillion: 600_000 })).toEqual(amount('0.02', 'GBP'));
});
