import { expect, it, onTestFinished } from 'vitest';
import { MemoryNetwork, PartitureError, sqliteStorage } from '../../../src/index.js';
import { localMembers, startMembers } from '../../../src/local/network.js';
import type { Batch } from '../../../src/node/ports/storage.js';
import { createApi } from '../../../src/server/index.js';
import { VirtualClock } from '../../../src/testing/virtual-clock.js';
import { issue, spending } from '../../spending.js';

/** A node whose commits each pass `disk.write` first. */
async function started() {
  const [clock, storage] = [new VirtualClock(0), sqliteStorage({ file: ':memory:' })];
  const disk = { commits: 0, write: (_batch: Batch): unknown => undefined };
  const commit = async (batch: Batch) => (disk.commits++, await disk.write(batch), storage.commit(batch));
  const members = localMembers({ parties: ['Acme'] }, new Uint8Array(32));
  const logger = { info() {}, warn() {}, error() {} };
  const network = await startMembers(members, { clock, logger, apps: [spending] }, ({ key }) => ({
    storage: key === members[0].party.key ? { ...storage, commit } : sqliteStorage({ file: ':memory:' }),
    transport: new MemoryNetwork().transport(),
  }));
  onTestFinished(() => network.stop());
  const node = network.node('Acme');
  const api = createApi(node, { tokens: [], logger });
  const ready = async () => (await api.request('/v1/health/ready')).status;
  const advance = async (ms: number) => {
    await clock.settle();
    for (const endMs = clock.now() + ms; await clock.tick(endMs););
  };
  return { node, disk, ready, advance };
}

const fail = (code: string) => Promise.reject(new PartitureError(code, 'No.'));

it.each(['STORAGE_UNAVAILABLE', 'STORAGE_CORRUPT'])('an idle node is not ready while commits give %s', async (code) => {
  const { disk, ready, advance } = await started();
  expect(await ready()).toBe(200);
  disk.write = () => fail(code);
  await advance(1_000);
  expect(await ready()).toBe(503);
  await advance(10_000);
  expect(await ready()).toBe(503);
  disk.write = () => undefined;
  await advance(10_000);
  expect(await ready()).toBe(200);
});

it('a node is not ready on a disk with room for a few bytes, but not for a turn', async () => {
  const { node, disk, ready, advance } = await started();
  disk.write = (batch) => JSON.stringify(batch).length > 300 && fail('STORAGE_UNAVAILABLE');
  const start = node.start(issue, null).catch(({ code }) => code);
  await advance(30_000);
  expect([await start, await ready()]).toEqual(['STORAGE_UNAVAILABLE', 503]);
});

it('a node is not ready while a commit hangs, and says so without waiting for it', async () => {
  const { disk, ready, advance } = await started();
  let finish: (value?: unknown) => void;
  disk.write = () => new Promise((resolve) => (finish = resolve));
  const first = ready();
  await advance(3_000);
  expect([await first, await ready()]).toEqual([503, 503]);
  disk.write = () => undefined;
  finish!();
  await advance(0);
  expect(await ready()).toBe(200);
});

it('strangers cannot make a node commit at will, and a node that has stopped is not ready', async () => {
  const { node, disk, ready } = await started();
  const before = disk.commits;
  for (let asked = 0; asked < 20; asked++) await Promise.all([ready(), ready()]);
  expect(disk.commits - before).toBe(1);
  await node.stop();
  expect([await ready(), await node.stopped]).toEqual([503, undefined]);
});
