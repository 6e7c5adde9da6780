import { setImmediate } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createActor } from 'xstate';
import { z } from 'zod';
import { defineApp, defineFlow } from '../../../src/index.js';
import { seededRandom } from '../../../src/testing/seeded-random.js';
import { testNetwork } from '../../support.js';
import { OUTSIDE_EVENTS, randomMachine, TICK_MS, type Draw } from './random-machines.js';

// For a longer search: MACHINES=100 npx vitest run like-xstate. To repeat one failure: FIRST_SEED=17 MACHINES=1.
const MACHINES = Number(process.env.MACHINES ?? 16);
const FIRST_SEED = Number(process.env.FIRST_SEED ?? 0);
const STEPS = 10;
/** A machine that does more may be interrupted for a commit, after which its actors take turns in another order. */
const MAX_ACTIONS = 2_000;

function drawFrom(seed: number): Draw {
  const random = seededRandom(String(seed));
  let bytes: number[] = [];
  return (bound) => (bytes.length > 0 ? bytes : (bytes = [...random(1024)])).pop() % bound;
}

/** A clock for XState alone, on which promises settle between timers that set each other, as on a real one. */
function steppingClock() {
  const timers = new Set<{ dueMs: number; fire(): void }>();
  let nowMs = 0;
  return {
    setTimeout: (fire, ms) => [...timers.add({ dueMs: nowMs + ms, fire })].at(-1),
    clearTimeout: (timer) => void timers.delete(timer),
    async advance(ms: number) {
      nowMs += ms;
      for (;;) {
        await setImmediate();
        const due = [...timers].filter(({ dueMs }) => dueMs <= nowMs);
        if (due.length === 0) return;
        for (const timer of due) if (timers.delete(timer)) timer.fire();
      }
    },
  };
}

/** Runs a seed's machine in XState alone. Gives the events that it took, one for each step, and what it did. */
async function runAlone(seed: number) {
  const [draw, clock, log] = [drawFrom(seed), steppingClock(), []];
  const actor = createActor(
    randomMachine(draw, (line) => log.push(line)),
    { clock, input: null },
  );
  // docs/machines.md gives this difference: a delayed event replaces a pending one with the same id.
  const { scheduler } = actor.system;
  const { schedule } = scheduler;
  scheduler.schedule = (source, target, event, ms, id) => {
    if (id !== undefined) scheduler.cancel(source, id);
    schedule(source, target, event, ms, id);
  };
  actor.subscribe({ error: () => undefined });
  actor.start();
  await clock.advance(0);
  const script = [];
  for (let step = 1; step <= STEPS; step++) {
    const taken = OUTSIDE_EVENTS.filter((type) => actor.getSnapshot().can({ type }));
    const type = step === STEPS ? 'finish' : taken[draw(taken.length)];
    script.push(type);
    actor.send({ type });
    await clock.advance(0);
    await clock.advance(TICK_MS);
  }
  return { script, log, output: actor.getSnapshot().output };
}

/** A flow's actors end with it, where XState leaves some running. */
const untilFinished = (log: string[]) => log.slice(0, log.indexOf('finished'));

test.each(['it leaves memory', 'its node restarts'])(
  'a random machine does as a flow what it does in XState alone, though between all events %s',
  async (between) => {
    // XState warns of each event for an actor that has ended.
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => undefined);
    onTestFinished(() => warn.mockRestore());
    const cases = [];
    for (let seed = FIRST_SEED; seed < FIRST_SEED + MACHINES; seed++) {
      const log = [];
      const machine = randomMachine(drawFrom(seed), (line) => log.push(line));
      const flow = defineFlow({ name: `test.seed${seed}`, input: z.null(), machine });
      const alone = await runAlone(seed);
      if (alone.log.length <= MAX_ACTIONS) cases.push({ seed, log, flow, alone });
    }
    const apps = [defineApp({ flows: cases.map(({ flow }) => flow) })];
    const network = await testNetwork({ parties: ['Acme'], apps });
    const pause = async () => {
      await network.advance(0);
      if (between === 'its node restarts') await network.restart('Acme');
    };
    for (const each of cases) each.id = (await network.node('Acme').start(each.flow, null)).id;
    const runOf = ({ id }) => network.node('Acme').flows.get(id);
    for (let step = 0; step < STEPS; step++) {
      await pause();
      // An event that is refused shows as a difference in the logs.
      for (const each of cases) await (await runOf(each)).send({ type: each.alone.script[step] }).catch(() => {});
      await pause();
      await network.advance(TICK_MS);
    }
    for (const each of cases) {
      const { status, output, error } = await (await runOf(each)).info();
      const name = `seed ${each.seed}`;
      const [got, wanted] = [untilFinished(each.log), untilFinished(each.alone.log)];
      const first = [...wanted, undefined].findIndex((line, index) => line !== got[index]);
      expect.soft({ status, error, output }, name).toEqual({ status: 'completed', output: each.alone.output });
      if (first >= 0) expect.soft(got[first], `${name}, action ${first}`).toBe(wanted[first]);
    }
  },
);
