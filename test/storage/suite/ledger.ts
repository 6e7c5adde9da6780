import { expect, it } from 'vitest';
import type { Claim } from '../../../src/node/ports/ledger-store.js';
import { hash } from '../../ledger/fixtures.js';
import { ACCOUNTS, keyRow, open, refOf, transaction, type StorageFactory } from './fixtures.js';

const [a, b, c] = [refOf('a'), refOf('b'), refOf('c')];

function claim(txId: string, inputs: string[], references: string[] = [], timing: Claim['timing'] = 'within'): Claim {
  return { txId, inputs, references, timing };
}

export function ledgerSuite(create: StorageFactory): void {
  it('records a transaction once, after its parents', async () => {
    const { storage, record } = await open(create());
    const [parent, child] = [transaction('a', [{}]), transaction('b', [], [a])];
    await record(parent, child, parent);
    await record({ ...parent, text: 'other' });
    expect(await storage.loadTransactions([parent.id, hash('c')])).toEqual(new Map([[parent.id, parent.text]]));
    const links = (await storage.loadLinks([child.id, parent.id, hash('c')])).sort((x, y) => x.position - y.position);
    expect(links).toMatchObject([
      { id: parent.id, parents: [], bytes: parent.text.length },
      { id: child.id, parents: [parent.id] },
    ]);
  });

  it('loads outputs that are hidden or consumed, and none that a transaction lacks', async () => {
    const { storage, record } = await open(create());
    const first = transaction('a', [{ data: { x: [0.1, null] } }, { visibility: 'hidden', encumbrance: 0 }]);
    await record(first, transaction('b', [{}], [a]));
    const states = await storage.loadStates([a, refOf('a', 1), refOf('a', 2), c]);
    expect(states).toStrictEqual(first.outputs.map(({ state }) => state));
  });

  it('keeps the first row for a key', async () => {
    const { storage, commit } = await open(create());
    const keys = [{ ...keyRow('k1', 'acme', ACCOUNTS[0]), label: 'label' }, keyRow('k2', 'bolt')];
    await commit({ keys: [...keys, keyRow('k1', 'cork')] });
    await commit({ keys: [keyRow('k2', 'cork')] });
    expect(await storage.loadKeys(['k1', 'k2', 'k3'])).toStrictEqual(keys);
  });

  it('lets the first of two claims spend an input, and the second none of its own', async () => {
    const { storage } = await open(create());
    expect(
      await storage.claim([claim('t1', [a]), claim('t2', [b, a]), claim('t3', [b], [a]), claim('t4', [b], [c])]),
    ).toEqual([
      { outcome: 'signed' },
      { outcome: 'conflict', spent: [{ ref: a, consumedBy: 't1' }] },
      { outcome: 'conflict', spent: [{ ref: a, consumedBy: 't1' }] },
      { outcome: 'signed' },
    ]);
  });

  it('never changes a verdict, but for one that was early', async () => {
    const first = await open(create());
    const claims = [claim('signed', [a], [b]), claim('late', [b], [], 'late'), claim('early', [b], [], 'early')];
    expect((await first.storage.claim(claims)).map(({ outcome }) => outcome)).toEqual(['signed', 'late', 'early']);
    await first.commit({});
    const { storage } = await first.reopen();
    const again = [
      claim('early', [b]),
      claim('signed', [a], [b], 'late'),
      claim('late', [b]),
      claim('t', [b], [], 'late'),
    ];
    expect((await storage.claim(again)).map(({ outcome }) => outcome)).toEqual([
      'signed',
      'signed',
      'late',
      'conflict',
    ]);
  });

  it('restores verdicts, of which a signature outranks a refusal, and reports each second spend', async () => {
    const first = await open(create());
    const signed = (txId: string, ...inputs: string[]) => ({ txId, isSigned: true, inputs });
    const refused = (txId: string) => ({ txId, isSigned: false, inputs: [] });
    await first.storage.claim([claim('t2', [b], [], 'late')]);
    const page = [refused('t1'), signed('t1', a), signed('t1', a), signed('t2', a, b), refused('t2'), refused('t3')];
    const twice = [{ ref: a, txId: 't2', consumedBy: 't1' }];
    expect(await first.storage.restoreVerdicts(page)).toEqual(twice);
    expect(await first.storage.restoreVerdicts(page)).toEqual(twice);
    expect(await first.storage.restoreVerdicts([refused('t1')])).toEqual([]);
    expect(await first.storage.restoreVerdicts([])).toEqual([]);
    await first.commit({});
    const { storage } = await first.reopen();
    expect(await storage.claim([claim('t1', [a]), claim('t2', [a, b]), claim('t3', [c]), claim('t4', [b])])).toEqual([
      { outcome: 'signed' },
      { outcome: 'signed' },
      { outcome: 'late' },
      { outcome: 'conflict', spent: [{ ref: b, consumedBy: 't2' }] },
    ]);
  });

  it('lists the facts whose names start alike, page by page', async () => {
    const { storage, commit } = await open(create());
    const facts = ['a:1', 'b:1', 'b:2', 'b:3', 'c:1'].map((name) => ({ name, value: `of ${name}` }));
    await commit({ facts });
    expect(await storage.listFacts('b:', { limit: 2 })).toEqual(facts.slice(1, 3));
    expect(await storage.listFacts('b:', { limit: 2, after: 'b:2' })).toEqual([facts[3]]);
  });

  it('reads any range of an attachment', async () => {
    const { storage } = await open(create());
    const bytes = Uint8Array.from({ length: 700_000 }, (_, index) => (index * 7) % 251);
    await storage.putAttachment('big', bytes);
    await storage.putAttachment('big', bytes);
    await storage.putAttachment('empty', new Uint8Array());
    expect(Object.fromEntries(await storage.attachmentSizes(['big', 'empty', 'none']))).toEqual({
      big: 700_000,
      empty: 0,
    });
    expect(await storage.readAttachment('none')).toBeUndefined();
    expect(await storage.readAttachment('empty')).toHaveLength(0);
    expect(Buffer.compare((await storage.readAttachment('big'))!, bytes)).toBe(0);
    for (const offset of [0, 1, 262_143, 262_144, 699_999, 700_000, 700_001, 900_000]) {
      for (const length of [0, 1, 2, 262_144, 600_000]) {
        const read = await storage.readAttachment('big', { offset, length });
        expect(Buffer.compare(read!, bytes.subarray(offset, offset + length)), `${offset}+${length}`).toBe(0);
      }
    }
  });
}
