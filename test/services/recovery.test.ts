import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { clientOf, json, partiture, Processes, root, type LocalNode } from '../cli/processes.js';
import { scratchFolder } from '../support.js';
import { balanceOf, coinsOf, money, outcomesOf } from './cash-ledger.js';

const PAYMENTS = 1_000;
const COINS_EACH = 8;
const COIN_POUNDS = 10_000;

const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 120_000, interval: 100 });

/** Acme, Bolt, Cove and a notary, each in its own process. Acme issues the cash. */
async function cashNetwork(flags?: string[]) {
  const [folder, processes] = [scratchFolder(), new Processes(flags)];
  onTestFinished(() => processes.endAll());
  const nodes = await processes.bootstrap(folder, join(root, 'examples/cash/app.ts'), ['Acme', 'Bolt', 'Cove']);

  async function memberOf(node: LocalNode) {
    const { name, dir, api } = node;
    let running = await processes.start(dir);
    const client = clientOf(node);
    onTestFinished(() => client.close());
    const run = async (flow: string, input: object) => Object(await (await client.start(flow, input)).result);
    const start = async () => void (running = await processes.start(dir));
    return {
      name,
      client,
      start,
      stop: () => running.stop(),
      issue: (to: string, pounds: number) => run('cash.issue', { to, ...money(pounds) }),
      pay: (to: string, pounds: number) => run('cash.pay', { to, issuer: 'Acme', ...money(pounds) }),
      readiness: async () => (await fetch(`${api}/v1/health/ready`)).status,
      recovery: async (...args: string[]) => (await json('recover', '--status', ...args, '--dir', dir)).recovery,
      async reconcile() {
        const { code, stdout } = await partiture('reconcile', '--json', '--dir', dir);
        const { agree, peers } = JSON.parse(stdout);
        return { code, agree, ...outcomesOf(peers) };
      },
      async loseDataAndRecover() {
        await running.stop();
        rmSync(join(dir, 'data'), { recursive: true });
        expect(await processes.spawn(['recover', '--dir', dir]).ended).toMatchObject({ code: 0 });
        await start();
      },
    };
  }
  return Promise.all(nodes.map(memberOf));
}

const ALL_AGREE = { code: 0, agree: true, Acme: 'agrees', Bolt: 'agrees', Notary: 'agrees' };

describe('a node that loses its data folder', () => {
  it('gets its exact balance back after a thousand payments, and spends every coin', async () => {
    // These nodes work long enough to gain from optimised code.
    const [acme, bolt, cove] = await cashNetwork(['--single-threaded-gc']);
    const parties = [acme, bolt, cove];
    const pounds = parties.map(() => COINS_EACH * COIN_POUNDS);
    const balances = () => Promise.all(parties.map(({ client }) => balanceOf(client)));
    const coins = parties.flatMap(({ name }) => Array<string>(COINS_EACH).fill(name));
    await Promise.all(coins.map((to) => acme.issue(to, COIN_POUNDS)));

    let begun = 0;
    const caller = async () => {
      while (begun < PAYMENTS) {
        const number = begun++;
        const [payer, payee, sum] = [number % 3, (number + 1 + (number % 2)) % 3, 1 + ((number * 7) % 11)];
        await parties[payer].pay(parties[payee].name, sum);
        pounds[payer] -= sum;
        pounds[payee] += sum;
      }
    };
    await Promise.all(coins.map(caller));
    expect(await balances()).toEqual(pounds);
    const before = await coinsOf(cove.client);

    await cove.loseDataAndRecover();
    expect(await cove.reconcile()).toEqual(ALL_AGREE);
    expect(await balances()).toEqual(pounds);
    expect(await coinsOf(cove.client)).toEqual(before);

    await cove.pay('Acme', pounds[2]);
    expect(await balances()).toEqual([pounds[0] + pounds[2], pounds[1], 0]);
    expect(await cove.recovery()).toMatchObject({ state: 'recovered' });
  }, 600_000);

  it('is not ready while a peer is down, until its operator goes on without that peer', async () => {
    const [acme, bolt, cove] = await cashNetwork();
    await Promise.all([acme.issue('Bolt', 50), acme.issue('Cove', 20)]);
    await bolt.pay('Cove', 7);
    await bolt.stop();
    // This waits ten seconds for Bolt, so the rest goes on meanwhile.
    const [, round] = await Promise.all([recoverWithoutBolt(), acme.reconcile()]);
    expect(round).toMatchObject({ code: 1, agree: false, Bolt: 'unreachable', Notary: 'agrees' });

    await bolt.start();
    expect(await cove.reconcile()).toEqual(ALL_AGREE);
    expect(await balanceOf(cove.client)).toBe(27);
    await cove.pay('Bolt', 27);
    expect(await balanceOf(bolt.client)).toBe(70);

    async function recoverWithoutBolt() {
      const standing = async () => {
        const { state, peers } = await cove.recovery();
        return { state, ...outcomesOf(peers) };
      };
      const others = { Acme: 'agrees', Notary: 'agrees' };
      await cove.loseDataAndRecover();
      await eventually(async () =>
        expect(await standing()).toEqual({ state: 'recovering', Bolt: 'waiting', ...others }),
      );
      expect(await cove.readiness()).toBe(503);

      await cove.recovery('--without', 'Bolt');
      await eventually(async () => expect(await cove.readiness()).toBe(200));
      expect(await standing()).toEqual({ state: 'recovered', Bolt: 'unreachable', ...others });
      expect(await balanceOf(cove.client)).toBe(20);
    }
  });
});
