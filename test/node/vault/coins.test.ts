import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { amount, defineApp, defineFlow, type App, type FlowRun, type Node, type Services } from '../../../src/index.js';
import { Cash, go, issue, openBank, pay, reserve, type Bank } from './bank.js';
import { quiet } from './manual-clock.js';

async function funded(coins: number[], ...apps: App[]): Promise<{ bank: Bank; acme: Node }> {
  const bank = await openBank(...apps);
  await (
    await bank.node('Acme').start(issue, coins)
  ).result;
  return { bank, acme: bank.node('Acme') };
}

async function balance(node: Node): Promise<number | undefined> {
  return (await node.vault.totals(Cash, { ours: true, sum: 'amount.minorUnits' }))[0]?.sum;
}

async function holders(node: Node): Promise<(string | undefined)[]> {
  await quiet();
  return (await node.vault.query(Cash)).states.map(({ lockedBy }) => lockedBy);
}

async function select(services: Services, yen: number): Promise<string> {
  const { coins } = await services.vault.selectCoins(Cash, { amount: amount(yen, 'JPY') });
  return coins.map(({ ref }) => ref.slice(65)).join('+');
}

describe('coin selection', () => {
  it('pays 200 at once from 20 coins that just cover them', async () => {
    const { bank, acme } = await funded(Array(20).fill(55));
    const runs = await Promise.all(
      Array.from({ length: 200 }, (_, index) => acme.start(pay, { yen: 1 + (index % 10) })),
    );
    await Promise.all(runs.map(({ result }) => result));
    expect([await balance(acme), await balance(bank.node('Bolt'))]).toEqual([0, 1100]);
  });

  it('says at once that coins are not there, and after the timeout that they are locked', async () => {
    const { bank, acme } = await funded([5, 5]);
    await acme.start(reserve, 6);
    const waiting = await acme.start(pay, { yen: 1 });
    await expect((await acme.start(pay, { yen: 11 })).result).rejects.toMatchObject({
      code: 'COINS_INSUFFICIENT',
      details: { available: amount(10, 'JPY') },
    });
    await expect((await acme.start(pay, { yen: 1, timeoutMs: 0 })).result).rejects.toMatchObject({
      code: 'COINS_LOCKED',
    });
    bank.clock.advance(59_999);
    await quiet();
    expect((await waiting.info()).status).toBe('running');
    bank.clock.advance(1);
    await expect(waiting.result).rejects.toMatchObject({ code: 'COINS_LOCKED' });
  });

  it.each<[string, (run: FlowRun) => Promise<unknown>]>([
    ['completes', (run) => run.send({ type: 'go' })],
    ['fails', (run) => run.send({ type: 'go', fail: true })],
    ['is killed', (run) => run.kill()],
  ])('gives a waiting payment the coins of a flow that %s', async (_, end) => {
    const { acme } = await funded([5]);
    const holder = await acme.start(reserve, 5);
    const waiting = await acme.start(pay, { yen: 2 });
    expect(await holders(acme)).toEqual([holder.id]);
    await end(holder);
    await waiting.result;
    expect(await balance(acme)).toBe(3);
  });

  it('lets no small selection pass a large one, until that one is killed', async () => {
    const { acme } = await funded([5, 5]);
    const [holder, large, small] = [
      await acme.start(reserve, 5),
      await acme.start(reserve, 10),
      await acme.start(reserve, 1),
    ];
    expect(await holders(acme)).toEqual([holder.id, undefined]);
    await large.kill();
    expect(await holders(acme)).toEqual([holder.id, small.id]);
  });

  it('lets a flow that holds coins pass those who wait for them', async () => {
    const twice = defineFlow({
      name: 'twice',
      input: z.null(),
      steps: (steps) =>
        steps
          .step('first', ({ services }) => select(services, 5))
          .invoke('order', go, () => ({}))
          .step('second', async ({ services, first }) => [first, await select(services, 5)]),
    });
    const { bank, acme } = await funded([5, 5], defineApp({ flows: [twice] }));
    const { id } = await acme.start(twice, null);
    const waiting = await acme.start(pay, { yen: 10 });
    await quiet();
    const restarted = await bank.restart('Acme');
    await quiet();
    const run = await restarted.flows.get(id);
    await run.send({ type: 'go' });
    expect(await run.result).toEqual(['0', '1']);
    await (
      await restarted.flows.get(waiting.id)
    ).result;
  });

  it('gives a step that runs again the coins that it had, and not those of the step before', async () => {
    const attempts: string[][] = [];
    const interrupted = defineFlow({
      name: 'interrupted',
      input: z.null(),
      steps: (steps) =>
        steps
          .step('first', ({ services }) => select(services, 5))
          .step('second', async ({ services }) => {
            attempts.push([await select(services, 5), await select(services, 5)]);
            // A fresh key is a change to commit, so a checkpoint is written while the step is under way.
            services.freshIdentity();
            if (attempts.length === 1) await new Promise(() => undefined);
          }),
    });
    const { bank, acme } = await funded([5, 5, 5, 5, 5], defineApp({ flows: [interrupted] }));
    const { id } = await acme.start(interrupted, null);
    await quiet();
    await (
      await (await bank.restart('Acme')).flows.get(id)
    ).result;
    expect(attempts).toEqual(Array(2).fill(['1', '2']));
  });

  it('does not wait for coins that the flow itself has locked', async () => {
    const greedy = defineFlow({
      name: 'greedy',
      input: z.null(),
      steps: (steps) => steps.step('both', ({ services }) => Promise.all([select(services, 1), select(services, 1)])),
    });
    const { acme } = await funded([5], defineApp({ flows: [greedy] }));
    await expect((await acme.start(greedy, null)).result).rejects.toMatchObject({
      code: 'COINS_LOCKED',
      message: expect.stringContaining('this flow has locked them'),
    });
  });

  it.each(['before', 'after'] as const)('pays once when the first commit fails %s it takes effect', async (when) => {
    const { bank, acme } = await funded([5]);
    bank.failCommit(when, ({ flows }) => flows.some(({ name }) => name === pay.name));
    const starting = acme.start(pay, { yen: 2 });
    await quiet();
    bank.clock.advance(100);
    await (
      await starting
    ).result;
    expect([await balance(acme), await holders(acme)]).toEqual([3, [undefined]]);
  });

  it('releases the coins of a flow that is lost before its first commit', async () => {
    const { bank, acme } = await funded([5]);
    bank.failCommit('before', ({ flows }) => flows.some(({ name }) => name === pay.name));
    const refused = expect(acme.start(pay, { yen: 2 })).rejects.toThrow();
    expect(await holders(acme)).toEqual([expect.any(String)]);
    const drained = acme.drain();
    bank.clock.advance(100);
    await Promise.all([refused, drained]);
    expect(await holders(acme)).toEqual([undefined]);
  });

  it('keeps the coins of a killed payment locked while its transaction is in flight', async () => {
    const { bank, acme } = await funded([5]);
    await bank.node('Notary').stop();
    const killed = await acme.start(pay, { yen: 2 });
    const next = await acme.start(pay, { yen: 3 });
    await quiet();
    await killed.kill();
    const [holder] = await holders(acme);
    expect((await (await acme.flows.get(holder!)).info()).name).toBe('partiture.settle');
    await bank.restart('Notary');
    bank.clock.advance(10_000);
    await next.result;
    expect(await balance(acme)).toBe(0);
  });

  it('refuses an amount of zero', async () => {
    const { acme } = await funded([5]);
    await expect((await acme.start(pay, { yen: 0 })).result).rejects.toMatchObject({ code: 'QUERY_INVALID' });
  });
});

describe('a soft lock', () => {
  const borrow = defineFlow({
    name: 'borrow',
    input: z.string(),
    steps: (steps) =>
      steps
        .step('lock', ({ input: ref, services }) => services.vault.lock({ ref }))
        .invoke('release', go, () => ({}))
        .step('unlock', ({ input: ref, services }) => services.vault.unlock({ ref }))
        .invoke('end', go, () => ({})),
  });

  it('keeps other flows from a state until it is unlocked', async () => {
    const { acme } = await funded([5], defineApp({ flows: [borrow] }));
    const { ref } = await acme.vault.one(Cash);
    const failure = async (wanted: string): Promise<unknown> =>
      (await acme.start(borrow, wanted)).result.catch(({ code }) => code);
    const holder = await acme.start(borrow, ref);
    const waiting = await acme.start(pay, { yen: 5 });
    expect(await failure(ref)).toBe('STATE_LOCKED');
    await holder.send({ type: 'go' });
    await waiting.result;
    expect([await failure(ref), await failure(ref.replace(':0', ':7')), await failure('coin')]).toEqual([
      'STATE_CONSUMED',
      'STATE_NOT_FOUND',
      'ARGUMENT_INVALID',
    ]);
  });
});

describe("a node's vault", () => {
  it('tracks what flows record, and ends the tracking when the node stops', async () => {
    const { bank, acme } = await funded([5]);
    const bolt = bank.node('Bolt');
    const updates = bolt.vault.track(Cash, { owner: bolt.me });
    await updates.next();
    const paid = updates.next();
    await acme.start(pay, { yen: 2 });
    expect((await paid).value).toMatchObject({ added: [{ data: { amount: amount(2, 'JPY') } }], removed: [] });
    const ended = expect(updates.next()).rejects.toMatchObject({ code: 'NODE_STOPPED' });
    await bolt.stop();
    await ended;
  });
});
