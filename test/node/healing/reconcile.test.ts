import { describe, expect, it } from 'vitest';
import { defineApp, defineContract, defineOracle, FilteredTransaction, signInitialTx } from '../../../src/index.js';
import { Deal, dealNetwork, deals } from '../../deals.js';
import { failureOf, scratchFolder } from '../../support.js';
import { AS_FIRST_RELEASE, disksOf, outcomesOf, typesDuring } from './support.js';
import { stepsFlow } from '../../talk.js';

const HOUR_MS = 3_600_000;
const both = ['Acme', 'Bolt'];

async function healing(options = {}) {
  const dir = scratchFolder();
  const made = await dealNetwork({ dir, parties: ['Acme', 'Bolt', 'Cove'], ...options });
  const { network, flow } = made;
  return {
    ...made,
    disks: disksOf(network, dir),
    deal: async (entry, name = 'Acme') => (await network.run(name, flow, [{ parties: both, ...entry }]))[0],
    reconcile: async (name, peer, more = {}) =>
      (await network.until(network.node(name).reconcile({ peer, ...more })))[0],
    many: (count, text) =>
      network.run(
        'Acme',
        flow,
        Array.from({ length: count }, () => ({ parties: both, text })),
      ),
  };
}

describe('peers that agree', () => {
  it('exchange three messages on demand, and by themselves none that is stored', async () => {
    const { network, many, reconcile } = await healing();
    await many(20, 'deal');
    expect(await typesDuring(network, () => reconcile('Bolt', 'Acme'))).toEqual(['yourTurn', 'yourTurn', 'yourTurn']);
    expect(await typesDuring(network, () => network.advance(3 * HOUR_MS))).toEqual([]);
    const reports = await network.until(network.node('Acme').reconcile());
    expect(outcomesOf(reports)).toEqual({ Bolt: 'agrees', Cove: 'agrees', Notary: 'agrees' });
  });

  it('report one that is away, and refuse a name that is no peer', async () => {
    const { network, reconcile } = await healing();
    await network.crash('Bolt');
    expect(await reconcile('Acme', 'Bolt')).toMatchObject({ outcome: 'unreachable' });
    expect(await network.unfinished()).toEqual([]);
    expect(await failureOf(reconcile('Acme', 'Acme'))).toMatchObject({ code: 'ARGUMENT_INVALID' });
    expect(await failureOf(reconcile('Acme', 'Blot'))).toMatchObject({ code: 'PARTY_UNKNOWN' });
  });
});

describe('a node that lacks something without knowing it', () => {
  it('gets it on reconnecting, and the offer grows with the difference, not with the ledger', async () => {
    const { network, disks, many, deal, texts } = await healing();
    await many(300, 'old');
    await disks.backUp('Bolt');
    await deal({ text: 'new' });
    await disks.restoreUnnoticed('Bolt');
    const before = network.messages.length;
    await network.advance(20_000);
    expect((await network.node('Bolt').vault.query(Deal, { where: { text: 'new' } })).states).toHaveLength(1);
    const sent = network.messages.slice(before).map(({ payload }) => payload);
    expect(sent.flatMap((each) => (each?.type === 'offer' ? each.ids : [])).length).toBeLessThanOrEqual(32);
    expect(sent.flatMap((each) => (each?.type === 'give' ? each.items : []))).toHaveLength(1);
    expect(await texts('Cove')).toEqual([]);
  });

  it('gets it within the hour if nothing tells of a new connection', async () => {
    const { network, disks, deal, texts } = await healing();
    await disks.backUp('Bolt');
    await deal({ signers: ['Acme'] });
    network.partition('Bolt');
    await disks.restoreUnnoticed('Bolt');
    await network.advance(60_000);
    network.heal();
    expect(await texts('Bolt')).toEqual([]);
    await network.advance(HOUR_MS);
    expect(await texts('Bolt')).toEqual(['deal']);
  });

  it('gets it from another participant, with which it never had a session', async () => {
    const { network, disks, deal, texts, reconcile } = await healing();
    await disks.backUp('Bolt');
    await deal({ parties: [...both, 'Cove'], signers: ['Acme'] });
    await network.crash('Acme');
    await disks.restoreUnnoticed('Bolt');
    expect(await reconcile('Bolt', 'Cove')).toMatchObject({ outcome: 'agrees', received: 1, sent: 0 });
    expect(await texts('Bolt')).toEqual(['deal']);
  });
});

/** Has the next offer and gift of `cover`, which is shared, be of a transaction that the giver has come by in some other way. */
function giving(network, tx, cover) {
  const changes = {
    offer: () => ({ ids: [tx.id], inferred: [] }),
    want: () => ({ ids: [cover.id] }),
    give: ({ items }) => ({ items: [{ ...items[0], tx: tx.toJSON() }] }),
    taken: () => ({ vouchers: [], left: [] }),
  };
  network.intercept(({ payload, ...message }) => {
    const change = changes[payload?.type];
    delete changes[payload?.type];
    return change && { ...message, payload: { ...payload, ...change(payload) } };
  });
}

describe('a dishonest peer', () => {
  const claiming = (network, name, { id }) =>
    `INSERT INTO shares (peer, tx_id, inferred) VALUES ('${network.party(name).key}', '${id}', 1)`;

  it('cannot place a record, and neither can the operator one that does not name the party', async () => {
    const { network, disks, deal, texts, reconcile } = await healing();
    const tx = await deal({ parties: ['Acme'], spend: `${(await deal({ parties: ['Acme'] })).id}:0` });
    await disks.edit('Acme', claiming(network, 'Bolt', tx));
    let report;
    expect(await typesDuring(network, async () => (report = await reconcile('Bolt', 'Acme')))).not.toContain('fetch');
    expect(report).toMatchObject({
      outcome: 'differs',
      differences: [{ txId: tx.id, lackedBy: 'us', reason: 'unproven' }],
    });
    await reconcile('Bolt', 'Acme', { acceptUnproven: true });
    expect([await texts('Bolt'), await network.node('Bolt').findTransaction(tx.id)]).toEqual([[], undefined]);
  });

  it('does not learn whether a transaction is held, and gains no right to its ancestors by showing it', async () => {
    const { network, disks, deal, reconcile } = await healing();
    const secret = await deal({ parties: ['Bolt'], text: 'secret' }, 'Bolt');
    const tx = await deal({ parties: ['Bolt'], spend: `${secret.id}:0` }, 'Bolt');
    const sealed = await deal({ text: 'cover' });
    await disks.backUp('Acme');
    giving(network, tx, sealed);
    await disks.edit('Acme', 'UPDATE shares SET inferred = 1');
    await reconcile('Acme', 'Bolt');
    expect(network.messages.find(({ payload }) => payload?.type === 'want').payload.ids).toEqual([tx.id]);
    expect(await reconcile('Bolt', 'Acme')).toMatchObject({ outcome: 'agrees', sent: 0 });
    const fromBolt = network.messages.filter(({ from }) => from.name.includes('Bolt'));
    expect(JSON.stringify(fromBolt.map(({ payload }) => payload))).not.toContain('secret');
  });

  it('is given nothing that it was not offered', async () => {
    const { network, disks, deal, reconcile } = await healing();
    await disks.backUp('Bolt');
    const [secret] = [await deal({ parties: ['Acme', 'Cove'] }), await deal({})];
    await disks.restoreUnnoticed('Bolt');
    network.intercept((message) =>
      message.payload?.type === 'want' ? { ...message, payload: { ...message.payload, ids: [secret.id] } } : message,
    );
    let report;
    expect(await typesDuring(network, async () => (report = await reconcile('Bolt', 'Acme')))).not.toContain('give');
    expect(report).toMatchObject({ outcome: 'failed', error: { code: 'PROTOCOL_VIOLATED' } });
  });

  it('is served no ancestor that the flow withheld, and gets all that does not need it', async () => {
    let withheld = '';
    const { disks, deal, reconcile, texts } = await healing({ flow: { mayServe: ({ tx }) => tx.id !== withheld } });
    await disks.backUp('Bolt');
    const [secret, open] = [await deal({ parties: ['Acme'] }), await deal({ parties: ['Acme'] })];
    const { id: txId } = await deal({ spend: `${secret.id}:0`, text: 'needs it' });
    await deal({ spend: `${open.id}:0`, text: 'needs another' });
    await deal({ text: 'needs none' });
    withheld = secret.id;
    await disks.restoreUnnoticed('Bolt');
    expect(await reconcile('Bolt', 'Acme')).toMatchObject({
      received: 2,
      differing: 1,
      differences: [{ txId, reason: 'withheld' }],
    });
    expect((await texts('Bolt')).sort()).toEqual(['needs another', 'needs none']);
    withheld = '';
    expect(await reconcile('Bolt', 'Acme')).toMatchObject({ outcome: 'agrees', received: 1 });
  });

  it("gains no ancestor by keeping back the voucher that names the flow's guard", async () => {
    let allows = true;
    const { network, disks, deal, texts } = await healing({ flow: { mayServe: () => allows } });
    const secret = await deal({ parties: ['Acme'], text: 'secret' });
    await disks.backUp('Acme');
    await deal({ spend: `${secret.id}:0` });
    allows = false;
    await disks.edit('Bolt', 'UPDATE shares SET voucher = NULL');
    await disks.restore('Acme');
    await network.advance(30_000);
    expect(await texts('Acme')).toEqual(['deal']);
    await disks.lose('Bolt');
    await network.advance(30_000);
    expect(await network.node('Bolt').findTransaction(secret.id)).toBeUndefined();
  });

  it("cannot pass off an oracle's signature, which has seen only its command, as acceptance", async () => {
    const rates = defineContract({ name: 'rates', states: [], commands: { Fix: () => undefined } });
    const oracle = defineOracle({ name: 'test.oracle', command: rates.commands.Fix, check: () => undefined });
    const builderOf = (services) =>
      services
        .transaction()
        .addOutput(Deal, { parties: [services.me, services.party('Bolt')], text: 'not Bolt' })
        .addCommand(deals.commands.Agree, { signers: [services.me] })
        .addCommand(rates.commands.Fix, { signers: [services.party('Bolt')] });
    const attest = stepsFlow((steps) =>
      steps
        .invoke('tx', signInitialTx, ({ services }) => ({ builder: builderOf(services) }))
        .invoke('signed', oracle.requestSignature, ({ tx }) => ({ tx, oracle: 'Bolt' })),
    );
    const { network, disks, deal, reconcile, texts, app } = await healing();
    const apps = [app, defineApp({ contracts: [rates], flows: [attest], responders: [oracle.responder] })];
    for (const name of both) await network.restart(name, { apps });
    const tx = await network.run('Acme', attest, null);
    giving(network, tx, await deal({ text: 'cover' }));
    await disks.edit('Acme', 'UPDATE shares SET inferred = 1');
    await reconcile('Acme', 'Bolt');
    expect(network.messages.find(({ payload }) => payload?.type === 'taken').payload.left).toEqual([
      { txId: tx.id, reason: 'unproven' },
    ]);
    expect(await texts('Bolt')).toEqual(['cover']);
  });
});

it('raises the alarm also for a second spend that comes as an ancestor', async () => {
  const { network, disks, deal, reconcile, texts } = await healing();
  const spend = `${(await deal({ parties: ['Acme'] })).id}:0`;
  for (const name of ['Acme', 'Notary']) await disks.backUp(name);
  await deal({ spend, text: 'first' });
  await disks.backUp('Bolt');
  network.partition('Bolt');
  for (const name of ['Acme', 'Notary']) await disks.restoreUnnoticed(name);
  const second = await deal({ parties: ['Cove'], spend, text: 'second' });
  await network.crash('Acme');
  network.heal();
  await deal({ parties: ['Cove', 'Bolt'], spend: `${second.id}:0`, text: 'child' }, 'Cove');
  expect(network.logs.filter(({ code }) => code === 'DOUBLE_SPEND')).toMatchObject([
    { party: network.party('Bolt').name },
  ]);
  await disks.restoreUnnoticed('Bolt');
  expect(await reconcile('Bolt', 'Cove')).toMatchObject({
    differences: [{ reason: 'double-spend' }],
    doubleSpends: [{ ref: spend }],
  });
  expect(await texts('Bolt')).toEqual(['first']);
});

it('raises an alarm with evidence for two spends of one state, and records neither over the other', async () => {
  const { network, disks, deal, reconcile, texts } = await healing();
  const spend = `${(await deal({ parties: ['Acme'] })).id}:0`;
  for (const name of ['Acme', 'Notary']) await disks.backUp(name);
  const first = await deal({ spend, text: 'first' });
  network.partition('Bolt');
  for (const name of ['Acme', 'Notary']) await disks.restoreUnnoticed(name);
  const second = await deal({ parties: ['Acme', 'Cove'], spend, text: 'second' });
  network.heal();

  const { outcome, doubleSpends } = await reconcile('Acme', 'Bolt');
  expect([outcome, await texts('Acme')]).toEqual(['differs', ['second']]);
  expect(doubleSpends).toMatchObject([{ ref: spend, spends: [{ txId: second.id }, { txId: first.id }] }]);
  const [{ tx, notarySignature }] = doubleSpends[0].spends;
  const shown = FilteredTransaction.parse(tx);
  expect([shown.id, shown.all('inputs'), notarySignature]).toEqual([second.id, [spend], second.notarySignature]);
  expect(JSON.stringify(doubleSpends)).not.toMatch(/first|second/);
  expect(
    network.logs
      .filter(({ code }) => code === 'DOUBLE_SPEND')
      .map(({ party }) => party)
      .sort(),
  ).toEqual(both.map((name) => network.party(name).name));
});

describe('records of the first release', () => {
  async function upgraded() {
    const made = await healing();
    await made.deal({ text: 'signed' });
    await made.deal({ text: 'accepted', signers: ['Acme'] });
    await made.deal({ text: 'issued', parties: ['Bolt'], signers: ['Acme'] });
    made.network.partition('Bolt');
    for (const name of both) await made.disks.edit(name, AS_FIRST_RELEASE);
    return made;
  }

  it('get their vouchers in the first round, and come back after a loss from then on', async () => {
    const { network, disks, texts, reconcile } = await upgraded();
    network.heal();
    await network.advance(30_000);
    expect(await typesDuring(network, () => reconcile('Acme', 'Bolt'))).toEqual(['yourTurn', 'yourTurn', 'yourTurn']);
    await disks.lose('Bolt');
    await network.advance(1_000);
    expect((await texts('Bolt')).sort()).toEqual(['accepted', 'issued', 'signed']);
  });

  it('come back as the ancestors of what the party has signed', async () => {
    const { network, disks, deal, texts } = await healing();
    await deal({ text: 'signed', spend: `${(await deal({ signers: ['Acme'] })).id}:0` });
    network.partition('Bolt');
    await disks.edit('Acme', AS_FIRST_RELEASE);
    await disks.lose('Bolt');
    network.heal();
    await network.advance(30_000);
    expect(await texts('Bolt')).toEqual(['signed']);
  });

  it("come back before that by the party's signature, and the rest on the operator's word", async () => {
    const { network, disks, texts, reconcile } = await upgraded();
    await disks.lose('Bolt');
    network.heal();
    await network.advance(30_000);
    expect(await texts('Bolt')).toEqual(['signed']);
    expect((await network.node('Bolt').recovery.status()).peers[0]).toMatchObject({
      outcome: 'differs',
      report: { differing: 2 },
    });
    expect(await reconcile('Bolt', 'Acme', { acceptUnproven: true })).toMatchObject({ outcome: 'agrees', received: 2 });
    expect((await texts('Bolt')).sort()).toEqual(['accepted', 'issued', 'signed']);
  });
});
