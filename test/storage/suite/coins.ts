import { expect, it } from 'vitest';
import { outputIndexOf } from '../../../src/ledger/state.js';
import type { CoinRequest } from '../../../src/node/ports/vault-store.js';
import { acme, hash, notary, otherNotary } from '../../ledger/fixtures.js';
import { ACCOUNTS, coin, Coin, flow, keyRow, open, refOf, transaction } from './fixtures.js';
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
  const result = await storage.selectCoins({ flowId, selection: 0, criteria, amount, yields: false, ...rest });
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

  it('yields to those who asked first, unless its flow holds locks', async () => {
    const wallet = await walletOf(coin(5), coin(5));
    expect(await select(wallet, 'f', 5, { yields: true })).toEqual({ outcome: 'locked', holdsLocks: false });
    await wallet.storage.lockStates('f', [refOf('t', 0)]);
    expect(await select(wallet, 'f', 5, { yields: true })).toEqual([1]);
  });
}
