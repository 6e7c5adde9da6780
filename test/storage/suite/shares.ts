import { expect, it } from 'vitest';
import type { Share } from '../../../src/node/ports/storage.js';
import { hash } from '../../ledger/fixtures.js';
import { open, refOf, transaction, type StorageFactory } from './fixtures.js';

const [BOLT, CORK] = [hash('bolt'), hash('cork')];

/** An id so large that no sum of such fits a machine's number. */
const idOf = (prefix: string) => prefix.padEnd(64, 'f');
const share = (prefix: string, rest: Partial<Share> = {}): Share => ({ peer: BOLT, txId: idOf(prefix), ...rest });
const idsOf = (shares: readonly { txId: string }[]) => shares.map(({ txId }) => txId);

function bucket(prefix: string, ...ids: string[]) {
  return { prefix, count: ids.length, sum: String(ids.reduce((sum, id) => sum + BigInt(`0x${idOf(id)}`), 0n)) };
}

const FIRST_PAGE = { after: 0, limit: 100, onlyInferred: false };

/** What is written for one share, in order, and what is then stored. */
const MERGES: [written: Partial<Share>[], stored: Partial<Share>][] = [
  [[{}, {}], {}],
  [[{ terms: 't', voucher: 'v', receipt: 'r' }, {}], { terms: 't', voucher: 'v', receipt: 'r' }],
  [[{ terms: 'old' }, { terms: 'new', receipt: 'r' }], { terms: 'old', receipt: 'r' }],
  [[{ terms: 'old' }, { terms: 'new', voucher: 'v' }], { terms: 'new', voucher: 'v' }],
  [[{ terms: 'old', voucher: 'v1' }, { voucher: 'v2' }], { voucher: 'v2' }],
  [[{ receipt: 'r1' }, { voucher: 'v' }, { receipt: 'r2' }], { voucher: 'v', receipt: 'r2' }],
  [[{ isInferred: true }, { isInferred: true }], { isInferred: true }],
  [[{ isInferred: true }, {}], {}],
  [[{}, { isInferred: true }], {}],
];

export function shareSuite(create: StorageFactory): void {
  it.each(['one batch', 'several batches'])('merges a share repeated in %s, and counts it once', async (how) => {
    const { storage, commit } = await open(create());
    const prefixes = MERGES.map((_, index) => `abc${index}`);
    const shares = MERGES.flatMap(([written], index) => written.map((rest) => share(prefixes[index]!, rest)));
    if (how === 'one batch') await commit({ shares });
    else for (const each of shares) await commit({ shares: [each] });
    expect(await storage.listShares(BOLT, FIRST_PAGE)).toStrictEqual(
      MERGES.map(([, stored], index) => ({ ...share(prefixes[index]!, stored), position: expect.any(Number) })),
    );
    expect(await storage.shareBuckets(BOLT, '')).toEqual([bucket('abc', ...prefixes)]);
  });

  it("loads each share that is asked for once, and none of another peer's", async () => {
    const { storage, commit } = await open(create());
    await commit({ shares: [share('1', { voucher: 'v' }), share('2'), share('1', { peer: CORK })] });
    await commit({ shares: [share('3', { peer: CORK })] });
    expect(await storage.loadShares(BOLT, ['1', '3', '1', '4'].map(idOf))).toStrictEqual([
      { ...share('1', { voucher: 'v' }), position: expect.any(Number) },
    ]);
    expect(await storage.loadShares(BOLT, [])).toEqual([]);
  });

  it('lists shares in the order in which they were first written', async () => {
    const { storage, commit } = await open(create());
    const inferred = { isInferred: true };
    await commit({ shares: [share('c', inferred), share('e', { peer: CORK, ...inferred }), share('a', inferred)] });
    await commit({ shares: [share('d'), share('c', { voucher: 'v' }), share('b', inferred)] });
    const list = async (page: object) => idsOf(await storage.listShares(BOLT, { ...FIRST_PAGE, ...page }));
    const [c, a, d] = (await storage.listShares(BOLT, FIRST_PAGE)).map(({ position }) => position);
    expect(await list({})).toEqual([...'cadb'].map(idOf));
    expect(await list({ after: c, limit: 2 })).toEqual([...'ad'].map(idOf));
    expect(await list({ onlyInferred: true })).toEqual([...'ab'].map(idOf));
    expect(await list({ onlyInferred: true, after: a })).toEqual([idOf('b')]);
    const positions = await Promise.all([1, 2, 3, 4, 5].map((count) => storage.sharePositionBefore(BOLT, count)));
    expect(positions).toEqual([d, a, c, 0, 0]);
  });

  it('keeps the number and exact sum of the ids in each bucket, and finds ids and buckets by prefix', async () => {
    const first = await open(create());
    await first.commit({ shares: ['0000', 'a9f', 'aa00', 'aa01', 'fff'].map((prefix) => share(prefix)) });
    const { storage, commit } = await first.reopen();
    await commit({ shares: [share('aa0f'), share('aaf'), share('ab0'), share('aa00', { peer: CORK })] });

    const buckets = async (prefix: string, peer = BOLT) =>
      (await storage.shareBuckets(peer, prefix)).sort((x, y) => (x.prefix < y.prefix ? -1 : 1));
    const all = [
      bucket('000', '0000'),
      bucket('a9f', 'a9f'),
      bucket('aa0', 'aa00', 'aa01', 'aa0f'),
      ...['aaf', 'ab0', 'fff'].map((prefix) => bucket(prefix, prefix)),
    ];
    const shares = await storage.listShares(BOLT, FIRST_PAGE);
    expect(shares).toHaveLength(8);
    for (const prefix of ['', '0', '9', 'a', 'a9', 'aa', 'aa0', 'f', 'fff'])
      expect(await buckets(prefix), prefix).toEqual(all.filter((each) => each.prefix.startsWith(prefix)));
    expect(await buckets('', CORK)).toEqual([bucket('aa0', 'aa00')]);
    for (const prefix of ['', '9', 'a9', 'aa', 'aa0', 'aa00', 'aa02', 'ffff', idOf('aa01')]) {
      const found = (await storage.sharesWithin(BOLT, prefix)).sort((x, y) => x.position - y.position);
      const wanted = shares.filter(({ txId }) => txId.startsWith(prefix));
      expect(found, prefix).toEqual(wanted.map(({ txId, position }) => ({ txId, position })));
    }
  });

  it('lists transactions in the order of recording, page by page', async () => {
    const { storage, record } = await open(create());
    await record(transaction('c', [{}]), transaction('a', [{}]));
    await record(transaction('c', [{}]), transaction('b', [{}]));
    const page = await storage.listTransactions({ after: 0, limit: 2 });
    const rest = await storage.listTransactions({ after: page[1]!.position, limit: 2 });
    expect([page, rest].map((each) => each.map(({ id }) => id))).toEqual([[hash('c'), hash('a')], [hash('b')]]);
    expect(await storage.listTransactions({ after: rest[0]!.position, limit: 2 })).toEqual([]);
  });

  it('names the consumer of each state that is consumed, hidden or not', async () => {
    const { storage, record } = await open(create());
    const [ours, hidden, unspent] = [refOf('a'), refOf('a', 1), refOf('a', 2)];
    await record(transaction('a', [{}, { visibility: 'hidden' }, {}]), transaction('b', [], [ours]));
    await record(transaction('c', [], [hidden]));
    const consumers = await storage.loadConsumers([ours, hidden, unspent, refOf('a', 3), refOf('unknown')]);
    expect(Object.fromEntries(consumers)).toEqual({ [ours]: hash('b'), [hidden]: hash('c') });
    expect(await storage.loadConsumers([])).toEqual(new Map());
  });
}
