import { expect, it } from 'vitest';
import type { Json } from '../../../src/base/json.js';
import type { Where } from '../../../src/machines/vault/filters.js';
import { acme, bolt, hash, notary } from '../../ledger/fixtures.js';
import { ACCOUNTS, Indexed, keyRow, open, Plain, refOf, refsOf, transaction, type StorageFactory } from './fixtures.js';

export function vaultSuite(create: StorageFactory): void {
  it('says when a state came, and when and by what it was consumed', async () => {
    const { vault, record } = await open(create());
    await record(transaction('a', [{ data: { x: 1 } }], [], 1000), transaction('b', [], [refOf('a')], 2000));
    expect(await vault.get(Plain, refOf('a'))).toStrictEqual({
      ref: refOf('a'),
      type: Plain.name,
      data: { x: 1 },
      notary: notary.party,
      ours: true,
      recordedAt: '1970-01-01T00:00:01.000Z',
      consumedBy: hash('b'),
      consumedAt: '1970-01-01T00:00:02.000Z',
    });
    expect(await vault.get(Indexed, refOf('a'))).toBeUndefined();
    expect(await vault.query(Plain)).toStrictEqual({ states: [] });
  });

  it('ends up the same whichever of three recordings and a consumption comes first', async () => {
    const seen = (visibility: 'hidden' | 'observed' | 'ours') => transaction('a', [{ visibility, linearId: 'L' }]);
    const [hidden, observed, ours, spend] = [
      seen('hidden'),
      seen('observed'),
      seen('ours'),
      transaction('b', [], [refOf('a')]),
    ];
    for (const order of [
      [hidden, spend, observed, ours],
      [ours, observed, hidden, spend],
      [observed, spend, ours, hidden],
    ]) {
      const { vault, record } = await open(create());
      for (const tx of order) await record(tx);
      expect(await vault.one(Plain, { status: 'all', linearId: 'L' })).toMatchObject({
        ours: true,
        consumedBy: hash('b'),
      });
      expect(await vault.count(Plain)).toBe(0);
    }
  });

  it.each([Plain, Indexed])('compares and sorts the fields of $name without coercion', async (type) => {
    const { vault, record } = await open(create());
    const ascending: Json[] = [
      -1,
      0,
      1,
      2 ** 60,
      '',
      '1',
      'Z',
      'a%',
      'ab',
      '\uffff',
      '😀',
      false,
      true,
      null,
      { k: 1 },
    ];
    await record(
      transaction(
        'a',
        ascending.toReversed().map((a) => ({ type: type.name, data: a === null ? {} : { a } })),
      ),
    );
    const values = async (where: Where): Promise<unknown[]> =>
      (await vault.query(type, { where, sort: ['a'] })).states.map(({ data }) => (data as { a?: Json }).a ?? null);
    expect(await values({})).toEqual(ascending);
    for (const a of ascending.slice(0, -1)) expect(await values({ a })).toEqual([a]);
    expect(await values({ a: '{"k":1}' })).toEqual([]);
    expect(await values({ a: { gt: 0 } })).toEqual([1, 2 ** 60]);
    expect(await values({ a: { lt: 'Z' } })).toEqual(['', '1']);
    expect(await values({ a: { gt: '\uffff' } })).toEqual(['😀']);
    expect(await values({ a: { prefix: 'a%' } })).toEqual(['a%']);
    expect(await values({ a: { prefix: 'z' } })).toEqual([]);
    expect(await values({ a: { in: [true, '1', null] } })).toEqual(['1', true, null]);
    expect(await values({ $not: { a: { gt: 0 } } })).toEqual(ascending.toSpliced(2, 2));
  });

  it('takes text that looks like SQL as text', async () => {
    const { vault, record } = await open(create());
    const text = `'); DROP TABLE states; -- "@p0" ?`;
    await record(transaction('a', [{ type: Indexed.name, data: { a: text }, linearId: text }, { type: Indexed.name }]));
    expect((await vault.one(Indexed, { where: { a: { eq: text, prefix: text } }, linearId: text })).ref).toBe(
      refOf('a'),
    );
  });

  it('pages without losing or repeating a state while others are consumed', async () => {
    const { vault, record } = await open(create());
    await record(transaction('a', Array(401).fill({})));
    const first = await vault.query(Plain);
    await record(transaction('b', [], refsOf(first.states)));
    const second = await vault.query(Plain, { cursor: first.next });
    expect(await vault.query(Plain, { cursor: second.next, limit: 1 })).toStrictEqual({
      states: [await vault.get(Plain, refOf('a', 400))],
    });
    expect(refsOf([...first.states, ...second.states])).toEqual(
      Array.from({ length: 400 }, (_, index) => refOf('a', index)),
    );
  });

  it('finds states by the party and the account behind a key, whichever is learnt first', async () => {
    const { vault, record, commit } = await open(create());
    const [early, late] = [hash('early'), hash('late')];
    await commit({ keys: [keyRow(early, bolt.party.key, ACCOUNTS[0])] });
    await record(transaction('a', [{ participants: [early] }, { owners: [late] }, { participants: [acme.party.key] }]));
    expect(await vault.count(Plain, { account: ACCOUNTS[0] })).toBe(1);
    await commit({ keys: [keyRow(late, bolt.party.key, ACCOUNTS[0])] });
    expect(await vault.count(Plain, { account: ACCOUNTS[0] })).toBe(2);
    expect((await vault.one(Plain, { owner: bolt.party })).ref).toBe(refOf('a', 1));
    expect((await vault.one(Plain, { participant: bolt.party })).ref).toBe(refOf('a', 0));
  });

  it('sums exactly, past 64 bits on the way, or refuses', async () => {
    const { vault, record } = await open(create());
    const max = Number.MAX_SAFE_INTEGER;
    const values = [...Array<number>(2000).fill(max), ...Array<number>(2000).fill(-max), max - 1, 1, null];
    await record(
      transaction(
        'a',
        values.map((a) => ({ data: { a } })),
      ),
    );
    expect(await vault.totals(Plain, { sum: 'a' })).toEqual([{ group: {}, count: 4003, sum: max }]);
    await expect(vault.totals(Plain, { sum: 'a', where: { a: max } })).rejects.toMatchObject({
      code: 'SUM_INEXACT',
      message: expect.stringContaining(String(BigInt(max) * 2000n)),
    });
    await record(transaction('b', [{ data: { b: 0.5, c: '1' } }]));
    for (const sum of ['b', 'c'])
      await expect(vault.totals(Plain, { sum })).rejects.toMatchObject({ code: 'SUM_INEXACT' });
  });

  it('keeps a schedule from when its state enters the vault until it fires or the state is consumed', async () => {
    const { storage, record, commit } = await open(create());
    const at = (atMs: number) => ({ schedule: { atMs, flow: 'remind', input: { atMs } } });
    const tx = (visibility: 'hidden' | 'observed' | 'ours') =>
      transaction(
        'a',
        [9, 5, 5, 7].map((ms) => ({ visibility, ...at(ms) })),
      );
    await record(tx('hidden'), transaction('b', [], [refOf('a', 3)]));
    expect(await storage.listSchedules({ limit: 9 })).toEqual([]);
    await record(tx('observed'));
    const [first] = await storage.listSchedules({ limit: 1 });
    expect(first).toStrictEqual({ ref: refOf('a', 1), ...at(5).schedule });
    expect(refsOf(await storage.listSchedules({ limit: 9, after: first }))).toEqual([refOf('a', 2), refOf('a', 0)]);
    await commit({ firedSchedules: [refOf('a', 1)], transactions: [transaction('c', [], [refOf('a', 0)])] });
    await record(tx('ours'));
    expect(refsOf(await storage.listSchedules({ limit: 9 }))).toEqual([refOf('a', 2)]);
  });

  it('keeps the retries of a schedule, and puts it back only while its state is unconsumed', async () => {
    const { storage, record, commit } = await open(create());
    const schedule = { atMs: 5, flow: 'remind', input: null, retry: { retries: 2, backoffMs: 10 } };
    await record(transaction('a', [{ schedule }, { schedule }]));
    const rows = await storage.listSchedules({ limit: 9 });
    expect(rows).toStrictEqual([0, 1].map((index) => ({ ref: refOf('a', index), ...schedule })));
    const retriedSchedules = rows.map((row) => ({ ...row, atMs: 15, retry: { retries: 1, backoffMs: 20 } }));
    const transactions = [transaction('b', [], [refOf('a', 0)])];
    await commit({ firedSchedules: refsOf(rows), retriedSchedules, transactions });
    expect(await storage.listSchedules({ limit: 9 })).toStrictEqual(retriedSchedules.slice(1));
  });
}
