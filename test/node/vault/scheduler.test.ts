import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { defineApp, defineContract, defineFlow, defineState, instant, instantSchema } from '../../../src/index.js';
import { outputStates, partySchema, singleFinalizedTx, stateRefSchema, type App } from '../../../src/index.js';
import { openBank, type Bank } from './bank.js';
import { quiet } from './manual-clock.js';

const HOUR_MS = 3_600_000;

const Reminder = defineState({
  name: 'diary.Reminder',
  schema: z.object({ author: partySchema, at: instantSchema, flow: z.string() }),
  participants: (reminder) => [reminder.author],
  schedule: ({ at, flow }, ref) => ({ at, flow, input: { ref } }),
});

const diary = defineContract({ name: 'diary', states: [Reminder], commands: { Change: () => undefined } });

const write = defineFlow({
  name: 'diary.write',
  input: z.array(z.object({ at: instantSchema, flow: z.string() })),
  inputConverter: ({ input, services }) =>
    input
      .reduce((tx, each) => tx.addOutput(Reminder, { author: services.me, ...each }), services.transaction())
      .addCommand(diary.commands.Change),
  outputConverter: outputStates(Reminder),
});

const cancel = defineFlow({
  name: 'diary.cancel',
  input: z.object({ ref: stateRefSchema }),
  inputConverter: async ({ input, services }) =>
    services
      .transaction()
      .addInput(await services.vault.one(Reminder, { refs: [input.ref] }))
      .addCommand(diary.commands.Change),
  outputConverter: singleFinalizedTx(),
});

function ringing(name: string, input: z.ZodType<{ ref: string }> = z.object({ ref: stateRefSchema })): App {
  return defineApp({
    flows: [
      defineFlow({ name, input, schedulable: true, steps: (steps) => steps.step('ring', ({ input }) => input.ref) }),
    ],
  });
}

const apps = [defineApp({ contracts: [diary], flows: [write, cancel] }), ringing('ring')];

/** Writes reminders that are due in so many hours, and gives their refs. */
async function remind(bank: Bank, hours: number[], flow = 'ring'): Promise<string[]> {
  const reminders = hours.map((each) => ({ at: instant(bank.clock.now() + each * HOUR_MS), flow }));
  return (await (await bank.node('Acme').start(write, reminders)).result).map(({ ref }) => ref);
}

/** The refs for which flows have been started, oldest first, once so many more hours have passed. */
async function rungAfter(bank: Bank, hours: number): Promise<unknown[]> {
  await quiet();
  bank.clock.advance(hours * HOUR_MS);
  await quiet();
  const { flows } = await bank.node('Acme').flows.list({ limit: 1000 });
  return flows.flatMap(({ origin, output }) => (origin === 'schedule' ? [output] : [])).reverse();
}

describe('a scheduled state', () => {
  it('starts its flow at its time and once, across restarts, unless it is consumed', async () => {
    const bank = await openBank(...apps);
    const [late, soon, cancelled] = await remind(bank, [4, 2, 3]);
    await (
      await bank.node('Acme').start(cancel, { ref: cancelled! })
    ).result;
    expect(await rungAfter(bank, 1)).toEqual([]);
    expect(await rungAfter(bank, 1)).toEqual([soon]);
    await bank.node('Acme').stop();
    bank.clock.advance(5 * HOUR_MS);
    await bank.restart('Acme');
    expect(await rungAfter(bank, 0)).toEqual([soon, late]);
    await bank.restart('Acme');
    expect(await rungAfter(bank, 9)).toEqual([soon, late]);
  });

  it('starts at once if its time is past, however many there are and whatever has fired', async () => {
    const bank = await openBank(...apps);
    const first = await remind(bank, [0]);
    expect(await rungAfter(bank, 0)).toEqual(first);
    const overdue = await remind(bank, Array(600).fill(-1));
    expect((await rungAfter(bank, 0)).sort()).toEqual([...first, ...overdue].sort());
  });

  it('waits while the node drains', async () => {
    const bank = await openBank(...apps);
    const refs = await remind(bank, [1]);
    await bank.node('Acme').drain();
    expect(await rungAfter(bank, 2)).toEqual([]);
    bank.node('Acme').resume();
    expect(await rungAfter(bank, 0)).toEqual(refs);
  });

  it.each(['before', 'after'] as const)('starts once when the commit fails %s it takes effect', async (when) => {
    const bank = await openBank(...apps);
    const refs = await remind(bank, [1]);
    bank.failCommit(when, ({ firedSchedules = [] }) => firedSchedules.length > 0);
    await rungAfter(bank, 1);
    expect(bank.warnings).toContainEqual(expect.objectContaining({ code: 'STORAGE_UNAVAILABLE' }));
    await rungAfter(bank, 1);
    expect(await rungAfter(bank, 1)).toEqual(refs);
  });

  it('is reported and kept if its flow cannot start, and holds up no other', async () => {
    const bank = await openBank(...apps, ringing('picky', z.object({ ref: z.literal('other') })));
    const waiting = await remind(bank, [1, 1], 'later');
    await remind(bank, [2], cancel.name);
    await remind(bank, [3], 'picky');
    const fine = await remind(bank, [4]);
    expect(await rungAfter(bank, 5)).toEqual(fine);
    expect(bank.warnings).toMatchObject([
      { code: 'FLOW_UNKNOWN' },
      { code: 'FLOW_NOT_SCHEDULABLE' },
      { code: 'INPUT_INVALID' },
    ]);
    await bank.restart('Acme', { apps: [...apps, ringing('later')] });
    expect((await rungAfter(bank, 0)).sort()).toEqual([...fine, ...waiting].sort());
  });
});
