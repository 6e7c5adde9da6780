import fc from 'fast-check';
import { expect, it } from 'vitest';
import { outputIndexOf } from '../../../src/ledger/states/state.js';
import type { CoinRequest } from '../../../src/node/ports/vault-store.js';
import { acme, hash, notary, otherNotary, seeded } from '../../ledger/fixtures.js';
import { ACCOUNTS, coin, Coin, ended, flow, keyRow, open, refOf, transaction } from './fixtures.js';
import type { Opened, Output, StorageFactory } from './fixtures.js';

const criteria = { type: Coin.name, tags: [] };

/** The indexes of the coins that were selected, or else the result. */
async function select(
  { storage }: Opened,
  flowId: string,
  minorUnits: number,
  rest: Partial<CoinRequest> = {},
): Promise<unknown> {
  const amount = { minorUnits, currency: 'GBP' };
  const usual = { selection: 0, maxCoins: 10_000, countsLocked: true, yields: false };
  const result = await storage.selectCoins({ flowId, criteria, amount, ...usual, ...rest });
  if (result.outcome === 'fragmented')
    return { ...result, largest: result.largest.map(({ ref }) => outputIndexOf(ref)) };
  return result.outcome === 'selected' ? result.coins.map(({ ref }) => outputIndexOf(ref)) : result;
}

export function coinSuite(create: StorageFactory): void {
  const walletOf = async (...coins: Output[]): Promise<Opened> => {
    const opened = await open(create());
    await opened.commit({ flows: [flow('f'), flow('g')], transactions: [transaction('t', coins)] });
    return opened;
  };

  it('takes the oldest coins, and no more than reach the amount', async () => {
    const wallet = await walletOf(coin(5), coin(5), coin(5), coin(5), coin(5));
    expect([await select(wallet, 'f', 10), await select(wallet, 'g', 6)]).toEqual([
      [0, 1],
      [2, 3],
    ]);
    expect((await wallet.vault.one(Coin, { locked: false })).ref).toBe(refOf('t', 4));
  });

  it('takes only our unconsumed coins of the currency that pass the filter', async () => {
    const unfit = [
      coin(9),
      coin(9, { visibility: 'observed' }),
      coin(9, { visibility: 'hidden' }),
      coin(9, { currency: 'USD' }),
    ];
    const wallet = await walletOf(...unfit, coin(9, { coin: undefined }), coin(9, { issuer: 'other' }), coin(3));
    await wallet.record(transaction('spend', [], [refOf('t', 0)]));
    const fromBank = { criteria: { ...criteria, where: { op: 'in', path: 'issuer', values: ['bank'] } } } as const;
    expect(await select(wallet, 'f', 4, fromBank)).toEqual({ outcome: 'insufficient', minorUnits: 3 });
    expect(await wallet.vault.count(Coin, { locked: true })).toBe(0);
    expect(await select(wallet, 'f', 3, fromBank)).toEqual([6]);
  });

  it('never mixes notaries', async () => {
    const other = { notary: otherNotary.party };
    const wallet = await walletOf(coin(5), coin(4, other), coin(4, other));
    expect(await select(wallet, 'f', 9)).toEqual({ outcome: 'insufficient', minorUnits: 8 });
    expect(await select(wallet, 'f', 6, { criteria: { ...criteria, notary: notary.party.key } })).toEqual({
      outcome: 'insufficient',
      minorUnits: 5,
    });
    expect([await select(wallet, 'f', 6), await select(wallet, 'g', 5)]).toEqual([[1, 2], [0]]);
  });

  it("spends an account's coins only for that account", async () => {
    const [key, other] = [hash('key'), hash('other')];
    const wallet = await walletOf(coin(5, { owners: [key] }), coin(5, { participants: [key] }));
    await wallet.commit({
      keys: [keyRow(key, acme.party.key, ACCOUNTS[0]), keyRow(other, acme.party.key, ACCOUNTS[1])],
      transactions: [transaction('later', [coin(7, { owners: [other] })])],
    });
    expect(await select(wallet, 'f', 6)).toEqual({ outcome: 'insufficient', minorUnits: 5 });
    expect(await select(wallet, 'f', 6, { account: ACCOUNTS[0] })).toEqual({ outcome: 'insufficient', minorUnits: 5 });
    expect(await select(wallet, 'f', 6, { account: ACCOUNTS[1] })).toEqual([0]);
  });

  it('gives a repeated selection the same coins, and another selection others', async () => {
    const first = await walletOf(coin(5), coin(5), coin(5));
    await select(first, 'g', 5);
    expect(await select(first, 'f', 5)).toEqual([1]);
    await first.storage.unlockStates('g');
    await first.commit({});
    const wallet = await first.reopen();
    expect(await select(wallet, 'f', 5, { yields: true })).toEqual([1]);
    expect(await select(wallet, 'f', 10, { selection: 1 })).toEqual([0, 2]);
  });

  it('lets go of what a repeated selection no longer asks for', async () => {
    const wallet = await walletOf(coin(5), coin(5), coin(5));
    expect([await select(wallet, 'f', 5), await select(wallet, 'f', 15), await select(wallet, 'f', 5)]).toEqual([
      [0],
      [0, 1, 2],
      [0],
    ]);
    expect(await select(wallet, 'g', 10)).toEqual([1, 2]);
  });

  it('tells coins that others have locked from its own and from none', async () => {
    const wallet = await walletOf(coin(5), coin(5), coin(5));
    await select(wallet, 'g', 5);
    expect(await select(wallet, 'f', 15)).toEqual({ outcome: 'locked', holdsLocks: false });
    expect(await select(wallet, 'f', 16)).toEqual({ outcome: 'insufficient', minorUnits: 15 });
    await select(wallet, 'f', 5);
    expect(await select(wallet, 'f', 10, { selection: 1 })).toEqual({ outcome: 'locked', holdsLocks: true });
    expect(await select(wallet, 'f', 15, { selection: 1 })).toEqual({ outcome: 'reserved' });
  });

  it('takes the largest coins once the oldest would fill more than a twentieth of the limit', async () => {
    const wallet = await walletOf(...Array<Output>(8).fill(coin(1)), coin(4), coin(9), coin(4), coin(9));
    const limit = { maxCoins: 60 };
    expect(await select(wallet, 'f', 3, limit)).toEqual([0, 1, 2]);
    expect(await select(wallet, 'g', 19, limit)).toEqual([8, 9, 11]);
    expect(await select(wallet, 'g', 19, limit)).toEqual([8, 9, 11]);
    expect(await select(wallet, 'f', 2, { ...limit, selection: 1 })).toEqual([10]);
  });

  it('waits for a large coin, and refuses only what no coins within the limit can pay', async () => {
    const wallet = await walletOf(...Array<Output>(6).fill(coin(1)), coin(9));
    const limit = { maxCoins: 3 };
    expect(await select(wallet, 'g', 4, limit)).toEqual([6]);
    expect(await select(wallet, 'f', 4, limit)).toEqual({ outcome: 'locked', holdsLocks: false });
    expect(await select(wallet, 'f', 12, limit)).toEqual({ outcome: 'fragmented', largest: [6, 0, 1] });
    expect(await select(wallet, 'f', 16, limit)).toEqual({ outcome: 'insufficient', minorUnits: 15 });
    await wallet.commit({ flows: [ended('g')] });
    expect(await select(wallet, 'f', 11, limit)).toEqual([0, 1, 6]);
  });

  it('passes over a notary whose coins are too small', async () => {
    const [first, second] = [notary.party, otherNotary.party].sort((a, b) => (a.key < b.key ? -1 : 1));
    const wallet = await walletOf(...Array<Output>(5).fill(coin(1, { notary: first })), coin(5, { notary: second }));
    expect(await select(wallet, 'f', 4, { maxCoins: 3 })).toEqual([5]);
  });

  it('counts what the flow has locked against the limit, if it is asked to', async () => {
    const wallet = await walletOf(...Array<Output>(6).fill(coin(1)));
    await wallet.storage.lockStates('f', [refOf('t', 0), refOf('t', 1)]);
    expect(await select(wallet, 'f', 3, { maxCoins: 4 })).toEqual({ outcome: 'reserved' });
    expect(await select(wallet, 'f', 3, { maxCoins: 4, countsLocked: false })).toEqual([2, 3, 4]);
    expect(await select(wallet, 'f', 3, { maxCoins: 2 })).toEqual({ outcome: 'fragmented', largest: [0, 1] });
    expect(await wallet.vault.count(Coin, { locked: true })).toBe(2);
  });

  it('pays exactly when some free coins within the limit can', async () => {
    const wallet = await walletOf();
    const sizes = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1, maxLength: 7 });
    const limits = fc.constantFrom(1, 2, 3, 4, 40);
    let round = 0;
    const pays = fc.asyncProperty(
      sizes,
      fc.nat(3),
      fc.integer({ min: 1, max: 25 }),
      limits,
      async (all, locked, sum, maxCoins) => {
        const label = `round ${round++}`;
        const refs = all.map((_, index) => refOf(label, index));
        await wallet.record(
          transaction(
            label,
            all.map((size) => coin(size)),
          ),
        );
        await wallet.storage.lockStates('g', refs.slice(0, locked));
        const subsets = (coins: number[]): number[][] =>
          coins.reduce((sets, size) => sets.flatMap((set) => [set, [...set, size]]), [[]] as number[][]);
        const does = (set: number[]): boolean => set.length <= maxCoins && set.reduce((a, b) => a + b, 0) >= sum;
        const result = await select(wallet, 'f', sum, { maxCoins });
        if (subsets(all.slice(locked)).some(does))
          expect(does((result as number[]).map((index) => all[index]!))).toBe(true);
        else if (subsets(all).some(does)) expect(result).toMatchObject({ outcome: 'locked' });
        else
          expect(result).toMatchObject({ outcome: all.reduce((a, b) => a + b) < sum ? 'insufficient' : 'fragmented' });
        await wallet.record(transaction(`end of ${label}`, [], refs));
      },
    );
    await fc.assert(pays, { ...seeded, numRuns: 60 });
  });

  it('yields to those who asked first, unless its flow holds locks', async () => {
    const wallet = await walletOf(coin(5), coin(5));
    expect(await select(wallet, 'f', 5, { yields: true })).toEqual({ outcome: 'locked', holdsLocks: false });
    await wallet.storage.lockStates('f', [refOf('t', 0)]);
    expect(await select(wallet, 'f', 5, { yields: true })).toEqual([1]);
  });
}
