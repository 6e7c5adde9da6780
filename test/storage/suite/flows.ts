import { expect, it } from 'vitest';
import type { FlowFilter } from '../../../src/node/ports/flow-store.js';
import { ended, flow, open, type StorageFactory } from './fixtures.js';

const idsOf = <Id>(rows: readonly { id: Id }[]): Id[] => rows.map(({ id }) => id);

export function flowSuite(create: StorageFactory): void {
  it('gives back each field, and drops those that a later row lacks', async () => {
    const { storage, commit } = await open(create());
    const texts = { waits: '[1]', output: '2', error: '{}', checkpoint: '{"é":"😀"}' };
    const full = flow('f', { clientId: 'c', initiator: 'k', peers: ['O=A', 'O=B'], wakeAtMs: 0, ...texts });
    await commit({ flows: [full] });
    expect(await storage.loadFlows(['f', 'missing'])).toStrictEqual([full]);
    expect(await storage.flowIdByClientId('c')).toBe('f');
    for (const later of [flow('f', { clientId: 'c', revision: 2, version: 2 }), ended('f', { revision: 3 })]) {
      await commit({ flows: [later] });
      expect(await storage.loadFlows(['f'])).toStrictEqual([later]);
    }
    expect(await storage.flowIdByClientId('c')).toBeUndefined();
  });

  it.each([1, 2, 4])('refuses a whole batch in which revision %i follows revision 2', async (revision) => {
    const { storage, commit } = await open(create());
    for (const revision of [1, 2]) await commit({ flows: [flow('f', { revision })] });
    const stale = commit({ flows: [flow('g'), flow('f', { revision, name: 'stale' })] });
    await expect(stale).rejects.toMatchObject({ code: 'FLOW_STALE' });
    expect(await storage.loadFlows(['f', 'g'])).toEqual([flow('f', { revision: 2 })]);
    await commit({ flows: [flow('f', { revision: 3 })] });
  });

  it('lists flows newest first, filtered and in pages, without checkpoints', async () => {
    const { storage, commit } = await open(create());
    await commit({
      flows: [
        flow('b', { startedAtMs: 2, status: 'held', peers: ['O=Bolt'] }),
        ended('a', { startedAtMs: 1, peers: ['O=Bolt Ltd'] }),
        flow('d', { startedAtMs: 3, name: 'yo', checkpoint: '{}' }),
        ended('c', { startedAtMs: 2, status: 'failed' }),
      ],
    });
    const list = async (filter: FlowFilter): Promise<string> =>
      idsOf(await storage.listFlows(filter, { limit: 9 })).join('');
    expect(await list({})).toBe('dcba');
    expect(await list({ name: 'pay' })).toBe('cba');
    expect(await list({ status: ['held', 'running'] })).toBe('db');
    expect(await list({ status: ['held', 'failed'] })).toBe('cb');
    expect(await list({ status: [] })).toBe('');
    expect(await list({ peer: 'O=Bolt' })).toBe('b');
    expect(await list({ fromMs: 2, untilMs: 3 })).toBe('cb');
    const page = await storage.listFlows({}, { limit: 2 });
    expect(page[0]).not.toHaveProperty('checkpoint');
    expect(idsOf(await storage.listFlows({}, { limit: 2, after: page[1] }))).toEqual(['b', 'a']);
  });

  it('counts unfinished flows by kind', async () => {
    const { storage, commit } = await open(create());
    await commit({ flows: [flow('a'), flow('b'), flow('c', { status: 'held', initiator: 'k' }), ended('d')] });
    expect((await storage.countUnfinished()).sort((a, b) => a.count - b.count)).toStrictEqual([
      { name: 'pay', version: 1, status: 'held', initiator: 'k', count: 1 },
      { name: 'pay', version: 1, status: 'running', count: 2 },
    ]);
  });

  it('pages wake times', async () => {
    const { storage, commit } = await open(create());
    await commit({
      flows: [flow('c', { wakeAtMs: 7.5 }), flow('b', { wakeAtMs: 7.5 }), flow('z', { wakeAtMs: 0 }), flow('a')],
    });
    const page = await storage.wakeTimes({ limit: 2 });
    expect(idsOf(page)).toEqual(['z', 'b']);
    expect(await storage.wakeTimes({ limit: 2, after: page[1] })).toEqual([{ id: 'c', wakeAtMs: 7.5 }]);
  });

  it("keeps a flow's blobs until they are deleted or it ends", async () => {
    const { storage, commit } = await open(create());
    const blobs = ['f', 'g'].flatMap((flowId) => ['x', 'y'].map((key) => ({ flowId, key, text: flowId + key })));
    await commit({ flows: [flow('f'), flow('g')], blobs });
    await commit({
      flows: [flow('f', { status: 'held', revision: 2 }), ended('g')],
      blobs: [
        { flowId: 'f', key: 'x' },
        { flowId: 'f', key: 'y', text: 'new' },
        { flowId: 'g', key: 'z', text: 'late' },
      ],
    });
    expect(await storage.loadBlobs('f', ['x', 'y'])).toEqual(new Map([['y', 'new']]));
    expect(await storage.loadBlobs('g', ['x', 'y', 'z'])).toEqual(new Map());
  });

  it("reads a peer's outbox in order, within a count and a size", async () => {
    const { storage, commit } = await open(create());
    const outbox = [1, 2, 3, 4, 5].map((id) => ({ id, flowId: 'f', peer: id === 2 ? 'q' : 'p', line: 'éé' }));
    await commit({ outbox });
    await commit({ acknowledged: [2, 3, 99] });
    expect(await storage.outboxSizes()).toEqual([{ peer: 'p', count: 3, lastId: 5 }]);
    const read = async (afterId: number, limit: number, maxBytes: number): Promise<number[]> =>
      idsOf(await storage.loadOutbox('p', { afterId, limit, maxBytes }));
    expect(await storage.loadOutbox('p', { afterId: 0, limit: 1, maxBytes: 99 })).toEqual([outbox[0]]);
    expect([await read(1, 9, 99), await read(0, 9, 4), await read(0, 9, 3)]).toEqual([[4, 5], [1, 4], [1]]);
  });

  it("keeps a flow's history by slot, past its end and until it is pruned", async () => {
    const { storage, commit } = await open(create());
    const turn = (flowId: string, slot: number, text: string) => ({ flowId, slot, text });
    await commit({ flows: [flow('f'), flow('g')], history: [turn('f', 0, 'first'), turn('g', 0, 'other')] });
    await commit({ flows: [flow('f', { revision: 2 })], history: [turn('f', 1, 'é\n😀')] });
    await commit({ flows: [ended('f', { revision: 3 })], history: [turn('f', 0, 'third')] });
    expect((await storage.loadHistory('f')).sort()).toEqual(['third', 'é\n😀']);
    await storage.pruneFlows(9_000, 9);
    expect([await storage.loadHistory('f'), await storage.loadHistory('g')]).toEqual([[], ['other']]);
  });

  it('prunes only flows that ended before the time, a few at once', async () => {
    const { storage, commit } = await open(create());
    await commit({ flows: [flow('running'), ...[1, 2, 3, 4].map((at) => ended(`e${at}`, { retainFromMs: at }))] });
    expect([await storage.pruneFlows(4, 2), await storage.pruneFlows(4, 2)]).toEqual([2, 1]);
    expect(idsOf(await storage.listFlows({}, { limit: 9 }))).toEqual(['running', 'e4']);
  });
}
