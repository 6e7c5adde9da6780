import { expect, it } from 'vitest';
import { hash } from '../../ledger/fixtures.js';
import {
  batch,
  flow,
  keyRow,
  open,
  owner,
  Plain,
  refOf,
  transaction,
  type Opened,
  type StorageFactory,
} from './fixtures.js';

const everything = batch({
  flows: [flow('f', { clientId: 'order-1' })],
  blobs: [{ flowId: 'f', key: 'k', text: 'blob' }],
  transactions: [transaction('t', [{ schedule: { atMs: 5, flow: 'remind' } }])],
  keys: [keyRow(hash('key'), owner.key)],
  outbox: [{ id: 1, flowId: 'f', peer: 'p', line: 'hello' }],
  facts: [{ name: 'draining', value: 'yes' }],
});

async function sizes({ storage, vault }: Opened): Promise<number[]> {
  return [
    (await storage.loadFlows(['f'])).length,
    (await storage.loadBlobs('f', ['k'])).size,
    (await storage.loadTransactions([hash('t')])).size,
    (await storage.loadStates([refOf('t')])).length,
    await vault.count(Plain),
    await storage.vaultVersion(),
    (await storage.listSchedules({ limit: 9 })).length,
    (await storage.loadKeys([hash('key')])).length,
    (await storage.outboxSizes()).length,
    Number((await storage.loadFact('draining')) !== undefined),
  ];
}

export function lifecycleSuite(create: StorageFactory): void {
  it('keeps all of a batch across a restart', async () => {
    const first = await open(create());
    await first.storage.commit(everything);
    expect(await sizes(await first.reopen())).toEqual(Array(10).fill(1));
  });

  it.each([
    ['two flows have one client id', { flows: [...everything.flows, flow('g', { clientId: 'order-1' })] }],
    ['two messages have one id', { outbox: [...everything.outbox, ...everything.outbox] }],
  ])('keeps nothing of a batch in which %s, and takes the next', async (_, fault) => {
    const opened = await open(create());
    await expect(opened.commit({ ...everything, ...fault })).rejects.toMatchObject({ code: 'STORAGE_FAILED' });
    expect(await sizes(opened)).toEqual(Array(10).fill(0));
    await opened.commit(everything);
    expect(await sizes(opened)).toEqual(Array(10).fill(1));
  });

  it.each(['name', 'key', 'networkId'])(
    'refuses an owner with another %s, and still opens for its own',
    async (field) => {
      const connect = create();
      await (await open(connect)).storage.close();
      await expect(connect().open({ ...owner, [field]: 'other' }, [])).rejects.toMatchObject({
        code: 'STORAGE_OWNER_MISMATCH',
        message: expect.stringContaining(`belongs to ${owner.name}`),
      });
      await open(connect);
    },
  );

  it('rejects calls before it is opened and after it is closed', async () => {
    const storage = create()();
    await expect(storage.loadFact('x')).rejects.toMatchObject({ code: 'STORAGE_CLOSED' });
    await storage.open(owner, []);
    await storage.close();
    await storage.close();
    await expect(storage.commit(batch())).rejects.toMatchObject({ code: 'STORAGE_CLOSED' });
  });

  it('replaces and deletes facts', async () => {
    const { storage, commit } = await open(create());
    await commit({ facts: ['a', 'b'].map((name) => ({ name, value: '1' })) });
    await commit({ facts: [{ name: 'a', value: '' }, { name: 'b' }] });
    expect([await storage.loadFact('a'), await storage.loadFact('b')]).toEqual(['', undefined]);
  });
}
