import { expect, it } from 'vitest';
import { hash } from '../../ledger/fixtures.js';
import { ended, flow, open, Plain, refOf, transaction, type Opened, type StorageFactory } from './fixtures.js';

const [a, b, c, hidden] = [refOf('t', 0), refOf('t', 1), refOf('t', 2), refOf('t', 3)];

async function holders({ vault }: Opened): Promise<(string | undefined)[]> {
  return (await vault.query(Plain, { status: 'all' })).states.map(({ lockedBy }) => lockedBy);
}

export function lockSuite(create: StorageFactory): void {
  const prepare = async (): Promise<Opened> => {
    const opened = await open(create());
    await opened.commit({
      flows: [flow('f'), flow('g')],
      transactions: [transaction('t', [{}, {}, {}, { visibility: 'hidden' }])],
    });
    return opened;
  };

  it('locks all or none, and again for the same flow', async () => {
    const opened = await prepare();
    const { storage, vault } = opened;
    expect(await storage.lockStates('f', [a, a])).toBeUndefined();
    expect(await storage.lockStates('g', [c, a])).toEqual({ ref: a, reason: 'locked', by: 'f' });
    expect(await storage.lockStates('f', [a, b])).toBeUndefined();
    expect(await holders(opened)).toEqual(['f', 'f', undefined]);
    expect([await vault.count(Plain, { locked: true }), await vault.count(Plain, { locked: false })]).toEqual([2, 1]);
  });

  it('releases a state that is consumed, and locks none that is consumed or outside the vault', async () => {
    const opened = await prepare();
    await opened.storage.lockStates('f', [a, b]);
    await opened.record(transaction('spend', [], [a]));
    expect(await holders(opened)).toEqual([undefined, 'f', undefined]);
    expect(await opened.storage.lockStates('f', [a])).toEqual({ ref: a, reason: 'consumed', by: hash('spend') });
    for (const ref of [hidden, refOf('none')])
      expect(await opened.storage.lockStates('f', [ref])).toEqual({ ref, reason: 'unknown' });
  });

  it("unlocks only a flow's own", async () => {
    const opened = await prepare();
    await opened.storage.lockStates('f', [a, b]);
    await opened.storage.lockStates('g', [c]);
    await opened.storage.unlockStates('f', [a, c]);
    expect(await holders(opened)).toEqual([undefined, 'f', 'g']);
    await opened.storage.unlockStates('f');
    expect(await holders(opened)).toEqual([undefined, undefined, 'g']);
  });

  it.each(['completed', 'failed', 'killed'] as const)(
    'releases the locks of a flow that has %s, for good',
    async (status) => {
      const opened = await prepare();
      await opened.storage.lockStates('f', [a]);
      await opened.storage.lockStates('g', [b]);
      await opened.commit({ flows: [ended('f', { status }), flow('g', { status: 'held', revision: 2 })] });
      await expect(opened.storage.lockStates('f', [a])).rejects.toMatchObject({ code: 'FLOW_ENDED' });
      expect(await holders(opened)).toEqual([undefined, 'g', undefined]);
    },
  );

  it('passes locks from a flow that ends to the one that takes over', async () => {
    const opened = await prepare();
    await opened.storage.lockStates('f', [a, b]);
    await opened.storage.lockStates('g', [c]);
    await opened.commit({ flows: [ended('f'), flow('heir')], handedLocks: [{ from: 'f', to: 'heir', refs: [a, c] }] });
    expect(await holders(opened)).toEqual(['heir', undefined, 'g']);
  });

  it('keeps locks across a restart, but for those of a flow that was never committed', async () => {
    const opened = await prepare();
    await opened.storage.lockStates('f', [a]);
    await opened.storage.lockStates('lost', [b]);
    await opened.commit({});
    expect(await holders(await opened.reopen())).toEqual(['f', undefined, undefined]);
  });
}
