import { expect, it } from 'vitest';
import type { VaultUpdate } from '../../../src/machines/vault.js';
import { hash } from '../../ledger/fixtures.js';
import { ACCOUNTS, keyRow, open, Plain, refOf, refsOf, transaction, type StorageFactory } from './fixtures.js';

async function next(updates: AsyncIterator<VaultUpdate>): Promise<VaultUpdate> {
  return (await updates.next()).value as VaultUpdate;
}

const red = { data: { colour: 'red' } };
const blue = { data: { colour: 'blue' } };

export function trackingSuite(create: StorageFactory): void {
  it('gives what matches, and then each transaction that changes it', async () => {
    const { vault, record } = await open(create());
    await record(transaction('a', [red, blue]));
    const updates = vault.track(Plain, { where: { colour: 'red' } });
    expect(await next(updates)).toMatchObject({ added: [{ ref: refOf('a') }], removed: [], synced: true });
    const waiting = next(updates);
    await record(transaction('b', [blue], [refOf('a', 1)]));
    await record(transaction('c', [blue, red], [refOf('a')]), transaction('d', [], [refOf('c', 1)]));
    const update = await waiting;
    expect(update).toMatchObject({
      added: [{ ref: refOf('c', 1) }],
      removed: [{ ref: refOf('a'), consumedBy: hash('c') }],
    });
    expect(update.added[0]).not.toHaveProperty('consumedBy');
    expect(await next(updates)).toMatchObject({ added: [], removed: [{ ref: refOf('c', 1) }] });
  });

  it('holds its snapshot still between pages, also across a restart', async () => {
    const first = await open(create());
    await first.record(transaction('a', Array(250).fill(red)));
    const page = await next(first.vault.track(Plain));
    expect([page.added.length, page.synced]).toEqual([200, false]);
    await first.record(transaction('b', [red], [refOf('a', 0), refOf('a', 220)]));
    const updates = (await first.reopen()).vault.track(Plain, { cursor: page.cursor });
    const rest = await next(updates);
    expect(rest.synced).toBe(true);
    expect(refsOf(rest.added)).toEqual(Array.from({ length: 50 }, (_, index) => refOf('a', 200 + index)));
    const { added, removed } = await next(updates);
    expect([refsOf(added), refsOf(removed)]).toEqual([[refOf('b')], [refOf('a', 0), refOf('a', 220)]]);
  });

  it('catches up from a cursor over a long run of changes that do not match', async () => {
    const { vault, record } = await open(create());
    const query = { where: { colour: 'red' } };
    const { cursor, added } = await next(vault.track(Plain, query));
    expect(added).toEqual([]);
    await record(
      ...Array.from({ length: 450 }, (_, index) => transaction(`t${index}`, [index % 200 === 199 ? red : blue])),
    );
    const updates = vault.track(Plain, { ...query, cursor });
    expect(refsOf([...(await next(updates)).added, ...(await next(updates)).added])).toEqual([
      refOf('t199'),
      refOf('t399'),
    ]);
  });

  it("adds a state when its key turns out to be an account's", async () => {
    const { vault, record, commit } = await open(create());
    await record(transaction('a', [{ participants: [hash('key')] }]));
    const updates = vault.track(Plain, { account: ACCOUNTS[0] });
    expect((await next(updates)).added).toEqual([]);
    await commit({ keys: [keyRow(hash('key'), hash('bolt'), ACCOUNTS[0])] });
    expect(refsOf((await next(updates)).added)).toEqual([refOf('a')]);
  });

  it('can be ended while it waits, and then listens no more', async () => {
    const { vault, storage, listeners } = await open(create());
    const updates = vault.track(Plain);
    await updates.next();
    const waiting = updates.next();
    while (listeners.size === 0) await storage.vaultVersion();
    await updates.return?.();
    expect([(await waiting).done, listeners.size]).toEqual([true, 0]);
  });
}
