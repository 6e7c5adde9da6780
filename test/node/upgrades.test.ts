import { changeNotary, defineApp, defineContract, defineFlow, defineOracle, defineState } from 'partiture-ts';
import { notaryChangeApp, signInitialTx, waitForEvent } from 'partiture-ts';
import { createTestNetwork } from 'partiture-ts/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { createNetworkMap } from '../../src/ledger/network/network-map.js';
import { describePeers } from '../../src/server/routes/operations.js';
import { Bill1, Bill2, Bill3, bills1, bills2, releases } from '../bills.js';

const DAY_MS = 86_400_000;
const [{ issue, sell, apps }] = releases;

async function billNetwork(options = {}, more = []) {
  const network = await createTestNetwork({
    parties: ['Acme', 'Bolt', 'Cove', 'Dune'],
    apps: [...apps, ...more],
    ...options,
  });
  onTestFinished(() => network.stop());
  const upgrade = async (release, ...names) => {
    for (const name of names) await network.restart(name, { apps: [...releases[release - 1].apps, ...more] });
    await network.settle();
  };
  const bills = async (name, query) => (await network.node(name).vault.query('bills.Bill', query)).states;
  const signedVersion = async ({ ref }) =>
    (await network.node('Bolt').findTransaction(ref.slice(0, 64))).outputs[0].contractVersion ?? 1;
  const issued = (input = {}) => network.run('Acme', issue, { buyer: 'Bolt', pounds: 10, ...input });
  return { network, upgrade, bills, signedVersion, issued };
}

describe('the vault of a node that is upgraded', () => {
  it('has old states in the newest shape for queries, totals and feeds, and leaves their transactions alone', async () => {
    const { network, upgrade, bills, issued } = await billNetwork();
    const { value: before } = await network.node('Bolt').vault.track('bills.Bill').next();
    const [small, large] = [await issued({ pounds: 2 }), await issued({ pounds: 9_000 })];
    await network.run('Acme', sell, { ref: small.ref, to: 'Cove' });
    await upgrade(3, 'Bolt');
    const { vault } = network.node('Bolt');

    expect(await bills('Bolt', { where: { pence: { gt: 500 }, order: null } })).toMatchObject([
      { ref: large.ref, version: 3, data: { pence: 900_000, order: null } },
    ]);
    expect(await vault.totals(Bill3, { sum: 'pence', status: 'all' })).toMatchObject([{ count: 3, sum: 900_400 }]);
    const { value: update } = await vault.track(Bill3, { cursor: before.cursor }).next();
    expect(update.added.map(({ data }) => data.pence)).toEqual([200]);
    const tx = await network.node('Bolt').findTransaction(large.ref.slice(0, 64));
    expect([tx.outputs[0].data.pounds, tx.statesOf(Bill3)[0].data.pence]).toEqual([9_000, 900_000]);
    expect(await network.node('Bolt').checkData(true)).toMatchObject({ mended: 0, unmended: 0 });
  });

  it('answers a question with an earlier type only if that still describes the states', async () => {
    const { network, upgrade, issued } = await billNetwork();
    await issued();
    await upgrade(2, 'Bolt');
    expect((await network.node('Bolt').vault.one(Bill1)).data.pounds).toBe(10);
    await upgrade(3, 'Bolt');
    const { vault } = network.node('Bolt');
    for (const answer of [() => vault.one(Bill1), () => vault.query(Bill2), () => vault.track(Bill1).next()])
      await expect(answer()).rejects.toMatchObject({ code: 'VERSION_TOO_OLD' });
  });

  it('goes back with the app, as long as the later version has not been used', async () => {
    const { upgrade, bills, issued } = await billNetwork();
    await issued();
    const before = await bills('Bolt', { where: { pounds: 10 } });
    await upgrade(3, 'Bolt');
    await upgrade(1, 'Bolt');
    expect([before.length, await bills('Bolt', { where: { pounds: 10 } })]).toEqual([1, before]);
  });

  const withSecond = (changes) => {
    const states = [defineState({ ...Bill2, upgrade: (bill) => ({ ...bill, order: null }), ...changes })];
    return { apps: [defineApp({ contracts: [defineContract({ ...bills2, states })] })] };
  };

  it('finds old states by an id that only the new version declares', async () => {
    const { network, bills, issued } = await billNetwork();
    const { ref } = await issued();
    await network.restart('Bolt', withSecond({ externalId: ({ pounds }) => `B-${pounds}` }));
    expect(await bills('Bolt', { externalId: 'B-10' })).toMatchObject([{ ref }]);
  });

  it('is whole after a start was refused for an upgrade function that fails', async () => {
    const { network, upgrade, bills, issued } = await billNetwork();
    const { ref } = await issued();
    const refused = network.restart('Bolt', withSecond({ upgrade: (bill) => bill }));
    await expect(refused).rejects.toThrow(`${ref} cannot be upgraded from version 1 to 2`);
    await upgrade(2, 'Bolt');
    expect(await bills('Bolt')).toMatchObject([{ ref, data: { order: null } }]);
  });
});

describe('parties that upgrade at different times', () => {
  it('use the newest version that all of them have', async () => {
    const { upgrade, signedVersion, issued } = await billNetwork();
    await upgrade(2, 'Acme');
    expect(await signedVersion(await issued())).toBe(1);
    await upgrade(3, 'Bolt');
    expect(await signedVersion(await issued())).toBe(2);
  });

  it('sign nothing that a party could not verify', async () => {
    const { network, upgrade, issued } = await billNetwork();
    await upgrade(2, 'Acme');
    const details = { cause: { party: network.party('Bolt').name, contract: 'bills', has: 1, needs: 2 } };
    await expect(issued({ newest: true })).rejects.toMatchObject({ code: 'PEER_BEHIND', details });
    await network.crash('Bolt');
    await network.restart('Acme', { apps: releases[1].apps });
    await expect(issued({ newest: true })).rejects.toMatchObject({ code: 'PEER_BEHIND', details });
    expect(network.transcript()).toEqual([]);
  });

  it('count a notary that validates', async () => {
    const { network, upgrade, signedVersion, issued } = await billNetwork({
      notaries: [{ name: 'Notary', validating: true }],
    });
    await upgrade(2, 'Acme', 'Bolt', 'Cove');
    expect(await signedVersion(await issued())).toBe(1);
    const { ref } = await issued({ newest: true });
    await expect(network.run('Acme', sell, { ref, to: 'Cove' })).rejects.toThrow(/O=Notary.* has version 1/);
  });

  it('need an oracle to know the command, but not to have the contract', async () => {
    const oracleOf = ({ commands }) =>
      defineOracle({ name: 'bills.oracle', command: commands.Issue, check: () => undefined });
    const oracle = oracleOf(bills2);
    const attested = defineFlow({
      name: 'bills.attested',
      input: z.null(),
      steps: (steps) =>
        steps
          .invoke('own', signInitialTx, ({ services: { me }, services }) => ({
            builder: services
              .transaction()
              .addOutput(Bill2, { seller: me, buyer: me, watchers: [], pounds: 1, order: null })
              .addCommand(bills2.commands.Issue, { signers: [me, services.party('Dune')] }),
          }))
          .invoke('full', oracle.requestSignature, ({ own }) => ({ tx: own, oracle: 'Dune' })),
    });
    const { network, upgrade } = await billNetwork({}, [defineApp({ flows: [attested] })]);
    await upgrade(2, 'Acme');
    await network.restart('Dune', { apps: [defineApp({ responders: [oracleOf(bills1).responder] })] });
    const run = await network.node('Acme').start(attested, null);
    await network.advance(60_000);
    expect((await network.unfinished()).map(({ error }) => error?.code)).toEqual([undefined, 'CONTRACT_UNKNOWN']);
    await network.restart('Dune', { apps: [defineApp({ responders: [oracle.responder] })] });
    expect((await network.until(run.result)).missingSigners).toEqual([]);
  });

  it('ask a party again that upgraded while it could not be heard', async () => {
    const { network, upgrade, signedVersion, issued } = await billNetwork();
    await upgrade(2, 'Acme');
    network.partition('Bolt');
    await upgrade(2, 'Bolt');
    await network.advance(60_000);
    network.heal();
    expect(await signedVersion(await issued({ newest: true }))).toBe(2);
  });

  it('wait for a party that has never answered, which holds its side until it is upgraded', async () => {
    const { network, upgrade, bills } = await billNetwork();
    await network.crash('Bolt');
    await upgrade(2, 'Acme');
    const run = await network.node('Acme').start(issue, { buyer: 'Bolt', pounds: 1, newest: true });
    await network.advance(60_000);
    await upgrade(1, 'Bolt');
    await network.advance(DAY_MS);
    const held = (await network.unfinished()).find(({ status }) => status === 'held');
    expect(held.error).toMatchObject({ code: 'CONTRACT_UNKNOWN', details: { contract: 'bills', version: 2 } });
    await upgrade(2, 'Bolt');
    expect((await bills('Bolt'))[0]?.ref).toBe((await network.until(run.result)).ref);
  });

  it('go on with a held flow after the upgrade, also if the first commit then fails', async () => {
    const { network, upgrade, bills, issued } = await billNetwork();
    await upgrade(2, 'Acme', 'Bolt');
    const { ref } = await issued({ watchers: ['Dune'] });
    await network.advance(DAY_MS);
    let failures = 0;
    network.onCommit('Dune', ({ flows }) => (flows.length > 0 && failures++ === 0 ? 'fail' : undefined));
    await network.until(network.restart('Dune', { apps: releases[1].apps }));
    await network.advance(60_000);
    expect([await bills('Dune'), failures > 1]).toMatchObject([[{ ref }], true]);
  });

  it('do not wait for an observer, which catches up with the whole back-chain', async () => {
    const { network, upgrade, bills, issued } = await billNetwork();
    const first = await issued({ watchers: ['Dune'] });
    await upgrade(2, 'Acme', 'Bolt', 'Cove');
    const second = await network.run('Acme', sell, { ref: first.ref, to: 'Cove' });
    const third = await network.run('Cove', sell, { ref: second.ref, to: 'Acme' });
    await network.advance(DAY_MS);
    expect(await bills('Dune')).toMatchObject([{ ref: first.ref }]);
    await upgrade(3, 'Dune');
    await network.advance(60_000);
    expect([await bills('Dune'), await network.unfinished()]).toMatchObject([[{ ref: third.ref, version: 3 }], []]);
  });

  it('go on with a flow that read a state before the upgrade', async () => {
    const { network, upgrade, signedVersion, issued } = await billNetwork();
    const { id } = await network.node('Acme').start(sell, { ref: (await issued()).ref, to: 'Cove', waits: true });
    await network.settle();
    await upgrade(3, 'Acme', 'Bolt', 'Cove');
    await network.send('Acme', { type: 'go' });
    const sold = await network.until((await network.node('Acme').flows.get(id)).result);
    expect([sold.data.pence, await signedVersion(sold)]).toEqual([1_000, 3]);
  });

  it('hold a flow that read a state in the later shape, while their app is rolled back', async () => {
    const { network, upgrade, issued } = await billNetwork();
    const { ref } = await issued();
    await upgrade(3, 'Acme');
    const { id } = await network.node('Acme').start(sell, { ref, to: 'Cove', waits: true });
    await network.settle();
    await upgrade(1, 'Acme');
    await expect(network.send('Acme', { type: 'go' })).rejects.toThrow();
    expect(await network.unfinished()).toMatchObject([{ status: 'held', error: { code: 'CONTRACT_UNKNOWN' } }]);
    await upgrade(3, 'Acme', 'Bolt', 'Cove');
    await network.send('Acme', { type: 'go' });
    expect((await network.until((await network.node('Acme').flows.get(id)).result)).data.pence).toBe(1_000);
  });

  it("do not upgrade a flow's copy of a state again, if that has lost its version", async () => {
    const keep = defineFlow({
      name: 'bills.keep',
      input: z.string(),
      steps: (steps) =>
        steps
          .step('bill', async ({ input, services }) => {
            const { ref, type, notary, data } = await services.vault.get(Bill2, input);
            return { ref, type, notary, data };
          })
          .invoke('go', waitForEvent('go', z.object({})))
          .output(({ bill }) => bill.data.order),
    });
    const { network, upgrade, issued } = await billNetwork({}, [defineApp({ flows: [keep] })]);
    await upgrade(2, 'Acme', 'Bolt');
    const { id } = await network.node('Acme').start(keep, (await issued({ order: 'A-1' })).ref);
    await network.settle();
    await upgrade(2, 'Acme');
    await network.send('Acme', { type: 'go' });
    expect(await network.until((await network.node('Acme').flows.get(id)).result)).toBe('A-1');
  });

  it('refuse a proposal in a version that they have retired', async () => {
    const { upgrade, issued } = await billNetwork();
    await upgrade(3, 'Bolt');
    await expect(issued()).rejects.toMatchObject({ code: 'VERSION_RETIRED' });
  });

  it('finish a transaction that was agreed before its version was retired', async () => {
    const { network, upgrade, bills, issued } = await billNetwork();
    const { ref } = await issued();
    await network.crash('Notary');
    const { id } = await network.node('Acme').start(sell, { ref, to: 'Cove' });
    await network.advance(1_000);
    await upgrade(3, 'Acme', 'Bolt', 'Cove', 'Notary');
    const sold = await network.until((await network.node('Acme').flows.get(id)).result);
    expect(await bills('Cove')).toMatchObject([{ ref: sold.ref, data: { pence: 1_000 } }]);
  });

  it('move a state to another notary as it was signed', async () => {
    const { network, upgrade, bills, issued } = await billNetwork({ notaries: ['Notary', 'Other'] }, [
      notaryChangeApp(),
    ]);
    const { ref } = await issued();
    await upgrade(3, 'Acme');
    await network.run('Acme', changeNotary, { refs: [ref], notary: 'Other' });
    expect(await bills('Bolt')).toMatchObject([{ notary: network.party('Other'), data: { pounds: 10 } }]);
  });

  it('keep to the first version in a network of the first level', async () => {
    const { network, upgrade, signedVersion, issued } = await billNetwork();
    await upgrade(2, 'Acme', 'Bolt');
    const { id, members } = network.node('Acme').network;
    network.node('Acme').setNetwork(createNetworkMap({ id, members, level: 1 }));
    expect(await signedVersion(await issued())).toBe(1);
    await expect(issued({ newest: true })).rejects.toMatchObject({ code: 'NETWORK_LEVEL_TOO_LOW' });
  });

  it('see who is behind, who is ahead, and who has not said', async () => {
    const { network, upgrade } = await billNetwork();
    await network.crash('Dune');
    await network.restart('Notary', { apps: [] });
    await upgrade(2, 'Acme');
    await upgrade(3, 'Cove');
    const peers = await describePeers(network.node('Acme'), {});
    expect(peers.map(({ versions }) => versions)).toEqual([
      [{ contract: 'bills', theirs: 1, ours: 2 }],
      [{ contract: 'bills', theirs: 3, ours: 2 }],
      undefined,
      [],
    ]);
  });
});
