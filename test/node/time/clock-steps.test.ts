import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import {
  createLocalNetwork,
  defineApp,
  defineContract,
  defineFlow,
  defineState,
  externalCall,
} from '../../../src/index.js';
import { finalizedTxs, instant, partySchema, sleep } from '../../../src/index.js';
import { VirtualClock } from '../../../src/testing/virtual-clock.js';
import { dealEntry, dealFlow, dealResponder, deals } from '../../deals.js';
import { scratchFolder } from '../../support.js';

const START_MS = Date.UTC(2030, 0, 1);
const [MINUTE_MS, HOUR_MS, YEAR_MS] = [60_000, 3_600_000, 365 * 86_400_000];
const both = { parties: ['Acme', 'Bolt'] };

const Reminder = defineState({
  name: 'test.Reminder',
  schema: z.object({ owner: partySchema, at: z.string() }),
  participants: ({ owner }) => [owner],
  schedule: ({ at }) => ({ at, flow: 'test.nap', input: { ms: 0 } }),
});
const reminders = defineContract({ name: 'reminders', states: [Reminder], commands: { Set() {} } });
const silent = externalCall(() => new Promise(() => {}), { timeoutMs: MINUTE_MS });
const flows = {
  deal: dealFlow(),
  nap: defineFlow({
    name: 'test.nap',
    input: z.any(),
    schedulable: true,
    steps: (steps) => steps.invoke('nap', sleep, ({ input }) => input),
  }),
  call: defineFlow({ name: 'test.call', input: z.any(), steps: (steps) => steps.invoke('call', silent) }),
  remind: defineFlow({
    name: 'test.remind',
    input: z.string(),
    inputConverter: ({ input, services }) =>
      services.transaction().addOutput(Reminder, { owner: services.me, at: input }).addCommand(reminders.commands.Set),
    outputConverter: finalizedTxs(),
  }),
  timed: dealFlow({
    name: 'test.timed',
    input: z.any(),
    inputConverter: async ({ input, services }) =>
      (await dealEntry({ parties: ['Acme'], text: 'timed' }, services)).builder.setTimeWindow(input),
  }),
};

/** Nodes whose timers run in virtual time, and one of which has a wall clock that can be set. */
async function withWallClock(name, settings = {}) {
  const time = new VirtualClock(START_MS);
  const wall = { aheadMs: settings.aheadMs ?? 0 };
  const clock = {
    now: () => time.now() + wall.aheadMs,
    setTimer: time.setTimer.bind(time),
    defer: time.defer.bind(time),
  };
  const logs = [];
  const log = (fields) => logs.push(fields);
  const network = await createLocalNetwork({
    ...both,
    apps: [defineApp({ contracts: [deals, reminders], flows: Object.values(flows), responders: [dealResponder()] })],
    dir: scratchFolder(),
    clock: time,
    logger: { info: log, warn: log, error: log },
    retentionMs: settings.retentionMs,
    settingsOf: (party) => (party.name.includes(name) ? { clock } : undefined),
  });
  onTestFinished(() => network.stop());
  async function pass(ms) {
    await time.settle();
    for (const endMs = time.now() + ms; await time.tick(endMs););
  }
  const acme = () => network.node('Acme');
  const statusOf = async ({ id }) => (await (await acme().flows.get(id)).info()).status;
  return { network, wall, logs, pass, acme, statusOf };
}

describe('timers', () => {
  test('after a step ahead, what is overdue fires, and a new timer keeps its length', async () => {
    const { wall, pass, acme, statusOf } = await withWallClock('Acme');
    const overdue = [await acme().start(flows.nap, { ms: HOUR_MS }), await acme().start(flows.call, null)];
    await acme().start(flows.remind, instant(START_MS + HOUR_MS));
    const later = await acme().start(flows.nap, { until: instant(START_MS + 2 * HOUR_MS + MINUTE_MS) });
    await pass(10_000);
    wall.aheadMs = 2 * HOUR_MS;
    const fresh = await acme().start(flows.nap, { ms: 20_000 });
    await pass(2_000);
    expect(await Promise.all([...overdue, fresh, later].map(statusOf))).toEqual([
      'completed',
      'failed',
      'running',
      'running',
    ]);
    expect((await acme().flows.list()).flows.filter(({ origin }) => origin === 'schedule')).toHaveLength(1);
    await pass(19_000);
    expect([await statusOf(fresh), await statusOf(later)]).toEqual(['completed', 'running']);
    await pass(30_000);
    expect(await statusOf(later)).toBe('completed');
  });

  test('after a step back, a length of time keeps its length, and a moment is waited for', async () => {
    const { wall, pass, acme, statusOf } = await withWallClock('Acme');
    const lengths = [await acme().start(flows.nap, { ms: MINUTE_MS }), await acme().start(flows.call, null)];
    const moment = await acme().start(flows.nap, { until: instant(START_MS + MINUTE_MS) });
    await pass(30_000);
    wall.aheadMs = -10 * MINUTE_MS;
    await pass(28_000);
    expect(await Promise.all(lengths.map(statusOf))).toEqual(['running', 'running']);
    await pass(4_000);
    expect(await Promise.all([...lengths, moment].map(statusOf))).toEqual(['completed', 'failed', 'running']);
    await pass(10 * MINUTE_MS);
    expect(await statusOf(moment)).toBe('completed');
  });

  test.each([10 * MINUTE_MS, -HOUR_MS])(
    'a step of %i ms and its undoing move no timer that they did not reach',
    async (stepMs) => {
      const { wall, pass, acme, statusOf } = await withWallClock('Acme');
      const run = await acme().start(flows.nap, { ms: 20 * MINUTE_MS });
      for (const aheadMs of [0, stepMs, 0]) {
        wall.aheadMs = aheadMs;
        await pass(MINUTE_MS);
      }
      await pass(17 * MINUTE_MS - 1_000);
      expect(await statusOf(run)).toBe('running');
      await pass(2_000);
      expect(await statusOf(run)).toBe('completed');
    },
  );

  test('a timer that was set a year ahead fires, though the clock was mended while the node was down', async () => {
    const { network, wall, pass, acme, statusOf } = await withWallClock('Acme', { aheadMs: YEAR_MS });
    const run = await acme().start(flows.nap, { ms: MINUTE_MS });
    await acme().stop();
    wall.aheadMs = 0;
    await network.restart('Acme');
    await pass(MINUTE_MS + 1_000);
    expect(await statusOf(run)).toBe('completed');
  });
});

describe.each([
  ['ahead', YEAR_MS],
  ['behind', -YEAR_MS],
])('a clock that is a year %s for some minutes', (_, aheadMs) => {
  const retentionMs = HOUR_MS;

  test.each(['running', 'starting'])(
    'erases no client id, and turns no peer away, on a node that is %s',
    async (when) => {
      const { network, wall, pass, acme, statusOf } = await withWallClock('Acme', { retentionMs });
      const own = [{ parties: ['Acme'] }];
      await pass(1.5 * retentionMs);
      const before = await acme().start(flows.deal, own, { clientId: 'before' });
      await pass(1_000);
      wall.aheadMs = aheadMs;
      if (when === 'starting') await network.restart('Acme');
      const during = await acme().start(flows.deal, own, { clientId: 'during' });
      await pass(5 * MINUTE_MS);
      wall.aheadMs = 0;
      await pass(retentionMs / 2);
      expect((await acme().start(flows.deal, own, { clientId: 'before' })).id).toBe(before.id);
      expect((await acme().start(flows.deal, own, { clientId: 'during' })).id).toBe(during.id);
      const theirs = await network.node('Bolt').start(flows.deal, [both]);
      await pass(1_000);
      expect((await theirs.info()).status).toBe('completed');
      await pass(retentionMs);
      await expect(statusOf(before)).rejects.toMatchObject({ code: 'FLOW_NOT_FOUND' });
    },
  );
});

test('a notary whose clock is far ahead neither refuses a window nor opens one', async () => {
  const { wall, logs, pass, acme, statusOf } = await withWallClock('Notary');
  wall.aheadMs = YEAR_MS;
  const open = await acme().start(flows.timed, { until: instant(START_MS + HOUR_MS) });
  const locked = await acme().start(flows.timed, { from: instant(START_MS + HOUR_MS) });
  await pass(20_000);
  expect([await statusOf(open), await statusOf(locked)]).toEqual(['running', 'running']);
  expect(logs).toContainEqual(expect.objectContaining({ code: 'CLOCKS_DISAGREE' }));
  wall.aheadMs = 0;
  await pass(5_000);
  expect([await statusOf(open), await statusOf(locked)]).toEqual(['completed', 'running']);
});
