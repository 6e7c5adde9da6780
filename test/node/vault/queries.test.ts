import { describe, expect, it } from 'vitest';
import { sqliteStorage } from '../../../src/storage/sqlite/storage.js';
import { Coin, coin, open, Plain, refOf, transaction, type Opened } from '../../storage/suite/fixtures.js';

async function wallet(): Promise<Opened> {
  const opened = await open(() => sqliteStorage({ file: ':memory:' }));
  await opened.record(transaction('a', [coin(5), coin(7, { currency: 'USD' }), coin(9)]));
  return opened;
}

describe('a vault query', () => {
  it.each<[unknown, string]>([
    [null, 'expected object'],
    [{ colour: 'red' }, 'colour'],
    [{ status: 'spent' }, 'query.status'],
    [{ limit: 0 }, 'query.limit'],
    [{ limit: '5' }, 'query.limit'],
    [{ limit: 10_001 }, 'query.limit'],
    [{ cursor: 'page 2' }, 'query.cursor'],
    [{ cursor: refOf('unknown') }, 'query.cursor'],
    [{ sort: ['amount desc'] }, 'query.sort[0]'],
    [{ participant: 'Acme' }, 'expected a party or a public key'],
    [{ linearId: 'x' }, 'declares no linearId'],
    [{ consumedAt: {} }, "Add status: 'consumed'"],
    [{ recordedAt: { from: '2030-01-01' } }, 'query.recordedAt.from'],
    [{ where: null }, 'query.where must be an object'],
    [{ where: { issuer: undefined } }, 'query.where.issuer is undefined'],
    [{ where: { issuer: { gt: undefined } } }, 'query.where.issuer.gt must be'],
    [{ where: { issuer: {} } }, 'needs a test'],
    [{ where: { issuer: ['a'] } }, 'must be text, a number'],
    [{ where: { issuer: { in: 'a' } } }, 'must be a list'],
    [{ where: { issuer: { prefix: 1 } } }, 'prefix must be text'],
    [{ where: { issuer: 'a\0' } }, 'NUL'],
    [{ where: { issuer: new Date(0) } }, 'instant(date)'],
    [{ where: { amount: { currency: 'GBP' } } }, 'query.where.amount.currency is not a test'],
    [{ where: { "a') OR 1 --": 1 } }, 'is not $and, $or, $not or a field'],
    [{ where: { $or: { issuer: 'a' } } }, 'must be a list of conditions'],
    [{ where: { $or: Array(101).fill({ issuer: 'a' }) } }, 'more than 200 parts'],
  ])('is refused with its fault: %#', async (query, fault) => {
    await expect((await wallet()).vault.query(Coin.name, query as never)).rejects.toMatchObject({
      code: 'QUERY_INVALID',
      message: expect.stringContaining(fault),
    });
  });

  it('runs at the bounds of its size', async () => {
    const { vault } = await wallet();
    const deep = Array.from({ length: 60 }).reduce<object>((inner) => ({ $not: inner }), { issuer: 'bank' });
    const wide = Object.fromEntries(Array.from({ length: 199 }, (_, index) => [`field${index}`, null]));
    const long = { 'amount.minorUnits': { in: Array.from({ length: 10_000 }, (_, index) => index) } };
    for (const where of [deep, wide, long]) {
      const query = { where: { ...where }, status: 'all', sort: [...'abcdefgh'], cursor: refOf('a') } as const;
      expect((await vault.query(Coin.name, query)).states).toHaveLength(2);
    }
  });

  it('names a type that is not installed', async () => {
    await expect((await wallet()).vault.query('test.Gold')).rejects.toMatchObject({ code: 'CONTRACT_UNKNOWN' });
  });

  it('for one state fails on none and on two', async () => {
    const { vault } = await wallet();
    const one = (currency: string): Promise<unknown> => vault.one(Coin, { where: { 'amount.currency': currency } });
    await expect(one('USD')).resolves.toMatchObject({ ref: refOf('a', 1) });
    await expect(one('EUR')).rejects.toMatchObject({ code: 'STATE_NOT_FOUND' });
    await expect(one('GBP')).rejects.toMatchObject({ code: 'STATE_AMBIGUOUS' });
  });

  it('totals by group, and refuses groups of objects and too many groups', async () => {
    const { vault, record } = await wallet();
    expect(await vault.totals(Coin, { groupBy: ['amount.currency'], sum: 'amount.minorUnits' })).toEqual([
      { group: { 'amount.currency': 'GBP' }, count: 2, sum: 14 },
      { group: { 'amount.currency': 'USD' }, count: 1, sum: 7 },
    ]);
    await expect(vault.totals(Coin.name, { groupBy: ['amount'] })).rejects.toThrow('holds an object');
    await record(
      transaction(
        'b',
        Array.from({ length: 10_001 }, (_, a) => ({ data: { a } })),
      ),
    );
    await expect(vault.totals(Plain, { groupBy: ['a'] })).rejects.toThrow('over 10000 groups');
  });

  it.each(['', 'x', '99', `1-${refOf('unknown')}`])('tracks from no cursor such as "%s"', async (cursor) => {
    await expect((await wallet()).vault.track(Coin, { cursor }).next()).rejects.toMatchObject({
      code: 'QUERY_INVALID',
    });
  });
});
