import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { txIdOf } from '../../src/index.js';
import { skipsFirstRelease } from '../formats/commit-build.js';
import { failureOf } from '../support.js';
import { balanceOf, coinsOf, money, outcomesOf } from './cash-ledger.js';
import { mixedNetwork, NAMES, type Member } from './mixed-network.js';

const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 60_000, interval: 50 });

const run = async ({ client }: Member, flow: string, input: object) =>
  Object(await (await client.start(flow, input)).result);
const agree = async (on: Member, terms: object) => (await run(on, 'frozen.agree', terms))[0];
const pay = (payer: Member, to: string, pounds: number) =>
  run(payer, 'cash.pay', { to, issuer: 'Acme', ...money(pounds) });

/** The command must exit with 0. */
const reconcile = async (member: Member) => outcomesOf((await member.command('reconcile')).peers);

async function holdingsOf({ client }: Member) {
  const { states } = await client.vault.query('frozen.Pact', { status: 'all' });
  const pacts = Object.fromEntries(states.map(({ ref, data, consumedBy }) => [ref, { data, consumedBy }]));
  return { pacts, coins: await coinsOf(client), balance: await balanceOf(client) };
}

/** Gives each peer's outcome, once the recovery has ended. */
async function loseDataAndRecover(member: Member) {
  await member.stop();
  rmSync(join(member.dir, 'data'), { recursive: true });
  // So what comes back has come with proof.
  expect(await member.command('recover')).toEqual({ acceptsUnproven: false });
  await member.start();
  await eventually(async () => expect(await member.client.recovery.status()).toMatchObject({ state: 'recovered' }));
  return outcomesOf((await member.client.recovery.status()).peers);
}

const skips = skipsFirstRelease();

describe.skipIf(skips)('records of the first release', () => {
  const members = mixedNetwork(NAMES, 'TLS');

  it('come back to a node that loses its data after the upgrade, with its confidential keys', async () => {
    const { Acme, Bolt, Cove } = members;
    const all = Object.values(members);
    await Promise.all(all.map((member) => member.start()));
    const content = Buffer.from('The small print.');
    const attachment = await Acme.client.attachments.add(content);
    const ancestor = await agree(Acme, { label: 'signed', parties: ['Acme'], attachment });
    await agree(Acme, { label: 'signed', parties: ['Acme', 'Bolt', 'Cove'], spend: ancestor.ref });
    await agree(Acme, { label: 'unsigned', signers: ['Acme'] });
    await run(Acme, 'frozen.introduce', { label: 'confidential' });
    const unshared = await agree(Acme, { label: 'unshared', parties: ['Acme', 'Cove'] });
    for (const to of ['Acme', 'Bolt', 'Cove']) await run(Acme, 'cash.issue', { to, ...money(100) });
    // The payee signs nothing, and both the coin and the change go to fresh keys.
    await pay(Acme, 'Bolt', 30);
    await pay(Cove, 'Bolt', 5);
    await pay(Bolt, 'Cove', 110);
    await pay(Acme, 'Bolt', 7);
    const before = await holdingsOf(Bolt);
    expect([Object.keys(before.pacts).length, before.balance]).toEqual([3, 32]);

    await Promise.all(all.map((member) => member.upgrade()));
    const allAgree = { Acme: 'agrees', Cove: 'agrees', Notary: 'agrees', Validator: 'agrees' };
    expect(await reconcile(Bolt)).toEqual(allAgree);
    expect(await holdingsOf(Bolt)).toEqual(before);

    expect(await loseDataAndRecover(Bolt)).toEqual(allAgree);
    expect(await holdingsOf(Bolt)).toEqual(before);
    expect(content.equals(await Bolt.client.attachments.get(attachment))).toBe(true);
    expect(await Bolt.client.findTransaction(txIdOf(ancestor.ref))).toBeDefined();
    expect(await Bolt.client.findTransaction(txIdOf(unshared.ref))).toBeUndefined();

    await pay(Bolt, 'Acme', 32);
    expect([await balanceOf(Acme.client), await balanceOf(Bolt.client)]).toEqual([95, 0]);
    expect(await reconcile(Bolt)).toEqual(allAgree);
  });
});

describe.skipIf(skips)('a member that still runs the first release', () => {
  const members = mixedNetwork(['Cove'], 'TLS');

  it('is left out of reconciliation and recovery, and is not troubled by either', async () => {
    const { Acme, Bolt, Cove } = members;
    await Promise.all(NAMES.map((name) => members[name].start()));
    const { ref } = await agree(Acme, { label: 'of all', parties: ['Acme', 'Bolt', 'Cove'] });
    const before = await holdingsOf(Bolt);
    await agree(Cove, { label: 'of two', parties: ['Bolt', 'Cove'] });

    const outcomes = { Acme: 'agrees', Cove: 'too-old', Notary: 'agrees', Validator: 'agrees' };
    expect(await reconcile(Bolt)).toEqual(outcomes);
    expect(await failureOf(Bolt.command('reconcile', '--peer', 'Cove'))).toMatchObject({ code: 1 });
    expect(await loseDataAndRecover(Bolt)).toEqual(outcomes);
    expect(await holdingsOf(Bolt)).toEqual(before);
    expect(await reconcile(Bolt)).toEqual(outcomes);

    await agree(Cove, { label: 'of all', parties: ['Acme', 'Bolt', 'Cove'], spend: ref });
    await eventually(async () =>
      expect(await Cove.client.connection.json('GET', '/drain')).toMatchObject({ running: 0, unacknowledged: 0 }),
    );
    const { flows } = await Cove.client.flows.list({});
    expect(flows.map(({ name, status }) => `${name} ${status}`).sort()).toEqual([
      'frozen.agree completed',
      'frozen.agree completed',
      'frozen.agree.responder completed',
    ]);
    // Nodes start in any order, and Bolt was down for a while.
    expect(Cove.takeWarnings().filter(({ code }) => code !== 'PEER_UNREACHABLE')).toEqual([]);
  });
});
