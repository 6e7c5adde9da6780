import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import cash, { Cash, issueCash, payCash, redeemCash } from '../../../examples/cash/app.js';
import { accountsApp, createAccount, defineApp, defineFlow, defineResponder, findAccount } from '../../../src/index.js';
import {
  defineContract,
  defineState,
  partySchema,
  receiveFinality,
  shareAccount,
  simpleResponder,
  sleep,
  waitForEvent,
} from '../../../src/index.js';
import { Deal, dealEntry, dealFlow, dealNetwork, deals } from '../../deals.js';
import { failureOf, scratchFolder, testNetwork } from '../../support.js';
import { disksOf, outcomesOf, typesDuring } from './support.js';

const pounds = (sum) => ({ amount: `${sum}.00`, currency: 'GBP', issuer: 'Bank' });

/** Pays with no word of the payment's flow left in a backup: it first waits for a person. */
const payLater = defineFlow({
  name: 'test.payLater',
  input: z.null(),
  steps: (steps) =>
    steps
      .invoke('go', waitForEvent('go', z.object({})))
      .subflow('paid', payCash, () => ({ to: 'Bolt', ...pounds(10) })),
});

/** Says something, and waits for an answer that comes after an hour. */
const chat = defineFlow({
  name: 'test.chat',
  input: z.string(),
  steps: (steps) =>
    steps
      .open('session', ({ input }) => input)
      .sendAndReceive('answer', z.string(), ({ session }) => ({ session, payload: 'hello' })),
});
const chatBack = defineResponder({
  flow: chat,
  steps: (steps) =>
    steps
      .receive('said', z.string(), ({ session }) => session)
      .invoke('think', sleep, () => ({ ms: 3_600_000 }))
      .send('answer', ({ session }) => ({ session, payload: 'hello too' })),
});

async function bank() {
  const dir = scratchFolder();
  const more = defineApp({ flows: [payLater, chat], responders: [chatBack] });
  const network = await testNetwork({ dir, parties: ['Bank', 'Acme', 'Bolt'], apps: [cash, accountsApp, more] });
  const { issuer: _, ...hundred } = pounds(100);
  await network.run('Bank', issueCash, { to: 'Acme', ...hundred });
  return {
    network,
    disks: disksOf(network, dir),
    pay: (from, to, sum) => network.run(from, payCash, { to, ...pounds(sum) }),
    balance: async (name) =>
      (await network.node(name).vault.totals(Cash, { ours: true, sum: 'amount.minorUnits' }))[0].sum / 100,
    status: (name) => network.node(name).recovery.status(),
  };
}

describe('a node that has lost its database', () => {
  it('gets its coins back with their confidential keys, change included, and spends them', async () => {
    const { network, disks, pay, balance, status } = await bank();
    expect(await status('Acme')).toBeUndefined();
    await pay('Acme', 'Bolt', 30);
    await pay('Bolt', 'Acme', 5);
    await network.run('Acme', redeemCash, pounds(10));
    for (const time of [1, 2]) {
      await disks.lose('Acme');
      await network.advance(1_000);
      expect(await balance('Acme'), `time ${time}`).toBe(65);
    }
    expect(await status('Acme')).toMatchObject({
      state: 'recovered',
      peers: [{ outcome: 'agrees', shared: 2, expected: 2 }, { outcome: 'agrees', shared: 2 }, { shared: 0 }],
    });
    await pay('Acme', 'Bolt', 65);
    expect([await balance('Acme'), await balance('Bolt')]).toEqual([0, 90]);
  });

  it('has what its peers kept with it again, so that they can lose theirs next', async () => {
    const { network, disks, pay, balance } = await bank();
    await pay('Acme', 'Bolt', 30);
    for (const name of ['Acme', 'Bolt', 'Bank', 'Acme']) {
      await disks.lose(name);
      await network.advance(1_000);
    }
    expect([await balance('Acme'), await balance('Bolt')]).toEqual([70, 30]);
    expect(await network.node('Bank').vault.count(Cash, { ours: true })).toBe(0);
  });

  it('gets back attachments, what it observed, and the accounts that it shared', async () => {
    const dir = scratchFolder();
    const inputConverter = async ({ input: [entry], services }) => {
      const made = await dealEntry(entry, services);
      made.builder.addAttachment(await services.attachments.add(Buffer.from('annex')));
      return made;
    };
    const { network, flow, app, texts } = await dealNetwork({ dir, flow: { inputConverter } });
    for (const name of ['Acme', 'Cove']) await network.restart(name, { apps: [app, accountsApp] });
    const [{ tx }] = await network.run('Acme', flow, [{ parties: ['Acme', 'Bolt'], observers: ['Cove'] }]);
    const { id } = await network.run('Cove', createAccount, { name: 'alice' });
    await network.run('Cove', shareAccount, { account: id, to: ['Acme'] });
    await disksOf(network, dir).lose('Cove');
    await network.advance(1_000);
    const cove = network.node('Cove');
    expect([await texts('Cove'), await cove.vault.count(Deal, { ours: true })]).toEqual([['deal'], 0]);
    expect(Buffer.from(await cove.attachments.get(tx.attachments[0])).toString()).toBe('annex');
    expect(await findAccount(cove, 'alice')).toMatchObject({ ours: true, data: { id } });
  });

  it('waits for a peer that is away and selects no coins, until the operator goes on without it', async () => {
    const { network, disks, pay, balance, status } = await bank();
    await pay('Acme', 'Bolt', 30);
    await network.crash('Bolt');
    await disks.lose('Acme');
    expect(await failureOf(network.run('Acme', redeemCash, pounds(1)))).toMatchObject({ code: 'NODE_RECOVERING' });
    await network.restart('Acme');
    await network.advance(600_000);
    expect(network.node('Acme').isRecovering).toBe(true);
    expect(outcomesOf((await status('Acme')).peers)).toEqual({ Bank: 'agrees', Bolt: 'waiting', Notary: 'agrees' });

    await network.node('Acme').recovery.goOnWithout('Bolt');
    await network.settle();
    expect(await status('Acme')).toMatchObject({ state: 'recovered', peers: [{}, { outcome: 'unreachable' }, {}] });
    expect(await failureOf(network.node('Acme').recovery.goOnWithout('Bolt'))).toMatchObject({
      code: 'NOT_RECOVERING',
    });
    await network.restart('Bolt');
    await network.advance(20_000);
    expect([await balance('Acme'), (await status('Acme')).peers[1].outcome]).toEqual([70, 'agrees']);
  });

  it('waits for the verdict on a payment that a peer holds in flight', async () => {
    const { network, disks, balance, status } = await bank();
    await network.crash('Notary');
    await network.node('Acme').start(payCash, { to: 'Bolt', ...pounds(10) });
    await network.advance(1_000);
    await disks.lose('Acme');
    await network.node('Acme').recovery.goOnWithout('Notary');
    await network.advance(600_000);
    expect((await status('Acme')).peers[1]).toMatchObject({
      outcome: 'failed',
      report: { error: { code: 'TRANSACTION_IN_FLIGHT' } },
    });
    await network.restart('Notary');
    while (network.node('Acme').isRecovering) await network.advance(10_000);
    expect([await balance('Acme'), await balance('Bolt')]).toEqual([90, 10]);
  });

  it('waits for an app that is missing, and says when a peer has lost its data too', async () => {
    const { network, disks, balance, status } = await bank();
    await network.crash('Bank');
    await network.crash('Bolt');
    await disks.lose('Acme');
    await disks.lose('Bolt');
    await network.restart('Acme', { apps: [] });
    await network.restart('Bank');
    await network.advance(60_000);
    expect((await status('Acme')).peers).toMatchObject([
      { outcome: 'failed', report: { error: { code: 'CONTRACT_UNKNOWN' } }, hasLostToo: false },
      { outcome: 'agrees', hasLostToo: true },
      {},
    ]);
    await network.restart('Acme', { apps: [cash] });
    await network.advance(300_000);
    expect([await balance('Acme'), network.node('Acme').isRecovering]).toEqual([100, false]);
  });

  it('delivers again what it still owed an observer that the state declares', async () => {
    const Memo = defineState({
      name: 'test.Memo',
      schema: z.object({ parties: z.array(partySchema), auditors: z.array(partySchema) }),
      participants: ({ parties }) => parties,
      observers: ({ auditors }) => auditors,
    });
    const memos = defineContract({ name: 'memos', states: [Memo], commands: { Write: () => undefined } });
    const write = defineFlow({
      name: 'test.write',
      input: z.null(),
      inputConverter({ services }) {
        const [acme, bolt, ...auditors] = ['Acme', 'Bolt', 'Cove', 'Dune'].map((name) => services.party(name));
        return services
          .transaction()
          .addOutput(Memo, { parties: [acme, bolt], auditors })
          .addCommand(memos.commands.Write);
      },
      processOutput: () => null,
    });
    const checked = [];
    const responder = defineResponder({
      flow: write,
      strategy: simpleResponder,
      checks: [({ services }) => void checked.push(services.me.name)],
    });
    const dir = scratchFolder();
    const apps = [defineApp({ contracts: [memos], flows: [write], responders: [responder] })];
    const network = await testNetwork({ dir, parties: ['Acme', 'Bolt', 'Cove', 'Dune'], apps });
    await network.crash('Cove');
    await network.run('Acme', write, null);
    await disksOf(network, dir).lose('Acme');
    await network.restart('Cove');
    await network.advance(120_000);
    expect(await network.node('Cove').vault.count(Memo)).toBe(1);
    expect(checked).toEqual(['Bolt', 'Dune', 'Cove'].map((name) => network.party(name).name));
    expect(await typesDuring(network, () => network.until(network.node('Acme').reconcile()))).not.toContain('offer');
  });

  it('goes on recovering if its flow is killed', async () => {
    const { network, disks, balance } = await bank();
    await network.crash('Bank');
    await disks.lose('Acme');
    await network.settle();
    const [{ id }] = (await network.node('Acme').flows.list({ name: 'partiture.recover' })).flows;
    await (await network.node('Acme').flows.get(id)).kill({ force: true });
    await network.restart('Bank');
    await network.advance(1_000);
    expect([await balance('Acme'), network.node('Acme').isRecovering]).toEqual([100, false]);
  });

  it("ends its peers' flows that wait on it, whichever side opened the session", async () => {
    const { network, disks } = await bank();
    const asking = await network.node('Bolt').start(chat, 'Acme');
    await network.node('Acme').start(chat, 'Bolt');
    await network.advance(60_000);
    await disks.lose('Acme');
    const later = await network.node('Bolt').start(chat, 'Acme');
    expect(await failureOf(network.until(asking.result, 10_000))).toMatchObject({ code: 'SESSION_FORGOTTEN' });
    expect(await network.until(later.result)).toBe('hello too');
    await network.advance(60_000);
    expect(await network.unfinished()).toEqual([]);
    for (const name of ['Acme', 'Bolt']) expect((await network.node(name).backlog()).messages).toEqual([]);
  });
});

describe('a node that is put back from a backup', () => {
  it('holds a responder that had a transaction in flight, and has paid since', async () => {
    const [dir, flow] = [scratchFolder(), dealFlow()];
    const responder = defineResponder({
      flow,
      steps: (steps) =>
        steps
          .invoke('got', receiveFinality, ({ session }) => ({ session }))
          .subflow('paid', payCash, () => ({ to: 'Acme', ...pounds(10) })),
    });
    const apps = [cash, defineApp({ contracts: [deals], flows: [flow], responders: [responder] })];
    const network = await testNetwork({ dir, parties: ['Bank', 'Acme', 'Bolt'], apps });
    const disks = disksOf(network, dir);
    await network.run('Bank', issueCash, { to: 'Bolt', amount: '100.00', currency: 'GBP' });
    const [first] = await network.run('Acme', flow, [{ parties: ['Acme'] }]);
    await network.crash('Notary');
    await network.node('Acme').start(flow, [{ parties: ['Acme', 'Bolt'], signers: ['Acme'], spend: `${first.id}:0` }]);
    await network.advance(1_000);
    await disks.backUp('Bolt');
    await network.restart('Notary');
    await network.advance(120_000);
    await disks.restore('Bolt');
    await network.advance(120_000);
    expect(await network.node('Acme').vault.count(Cash, { ours: true })).toBe(1);
    expect(await network.unfinished()).toMatchObject([
      { name: 'test.deal.responder', error: { code: 'FLOW_RESTORED' } },
    ]);
  });

  it('holds a flow that has paid since, and lets one that has not go on with new sessions', async () => {
    const { network, disks, balance, status } = await bank();
    const [paid, unpaid] = [
      await network.node('Acme').start(payLater, null),
      await network.node('Acme').start(payLater, null),
    ];
    await disks.backUp('Acme');
    await (await network.node('Acme').flows.get(paid.id)).send({ type: 'go' });
    await network.settle();
    await disks.restore('Acme');
    await network.advance(1_000);
    expect((await status('Acme')).heldFlows.sort()).toEqual([paid.id, unpaid.id].sort());
    expect(await balance('Acme')).toBe(90);

    // The first has used its sessions' ids before, and must not hang on them.
    for (const { id } of [unpaid, paid]) {
      const run = await network.node('Acme').flows.get(id);
      await run.retry();
      await network.settle();
      await run.send({ type: 'go' });
      await network.until(run.result);
    }
    expect([await balance('Acme'), await balance('Bolt')]).toEqual([70, 30]);
    await network.restart('Acme');
    expect(network.node('Acme').isRecovering).toBe(false);
  });
});

describe("a notary's conflict", () => {
  async function stale() {
    const made = await bank();
    const { issuer: _, ...hundred } = pounds(100);
    await made.network.run('Bank', issueCash, { to: 'Acme', ...hundred });
    await made.disks.backUp('Acme');
    await made.pay('Acme', 'Bolt', 100);
    await made.network.crash('Bolt');
    await made.disks.restoreUnnoticed('Acme');
    const redeem = () => made.network.run('Acme', redeemCash, pounds(10));
    expect(await failureOf(redeem())).toMatchObject({ code: 'NOTARY_CONFLICT' });
    return { ...made, redeem };
  }

  it('makes selection pass over the coin, also after a restart, until its spender has come', async () => {
    const { network, redeem, balance } = await stale();
    await redeem();
    await network.advance(600_000);
    await network.restart('Acme');
    await redeem();
    expect(await network.unfinished()).toMatchObject([
      { name: 'partiture.findSpender', status: 'held', error: { code: 'SPENDER_UNKNOWN' } },
    ]);
    await network.restart('Bolt');
    await network.advance(30_000);
    expect([await balance('Acme'), await network.unfinished()]).toEqual([80, []]);
  });
});
