import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { closeSession, defineApp, defineResponder, sleep } from '../../../src/index.js';
import { simulate } from '../../../src/testing/index.js';
import { failureOf } from '../../support.js';
import { stepsFlow, talk } from '../../talk.js';

const HOUR_MS = 3_600_000;

const counting = (steps, name, count, round) =>
  steps
    .let(() => ({ [`${name}Count`]: 0 }))
    .loop(
      name,
      (vars) => vars[`${name}Count`] < count,
      (loop) => round(loop).update('next', async (vars) => ({ [`${name}Count`]: vars[`${name}Count`] + 1 })),
    );
const sending = (steps, count, session = 'bolt') =>
  counting(steps, 'out', count, (loop) =>
    loop.send('say', (vars) => ({ session: vars[session], payload: vars.outCount })),
  );
/** Fails unless the messages count up from 0. */
const reading = (steps, count, session = 'session', pauseMs = 0) =>
  counting(steps, 'in', count, (loop) =>
    loop
      .receive('heard', z.int(), (vars) => vars[session])
      .step('check', ({ heard, inCount }) => void expect(heard).toBe(inCount))
      .invoke('work', sleep, () => ({ ms: pauseMs }), { when: () => pauseMs > 0 }),
  );
const dozing = (steps, ms = HOUR_MS) => steps.invoke('doze', sleep, () => ({ ms }));
const answering = (steps) => steps.send('answer', ({ session, inCount }) => ({ session, payload: inCount }));
const hearing = (steps) => steps.receive('answer', z.int(), ({ bolt }) => bolt);
const elapsedMs = (network) => Date.parse(network.now()) - Date.parse('2030-01-01T00:00:00.000Z');

function countSends(network) {
  const sends = { count: 0 };
  network.intercept(() => void sends.count++);
  return sends;
}

describe('a fast sender is slowed', () => {
  test('with no pause for a resend, and few messages sent twice', async () => {
    const { network, run } = await talk(
      (steps) => hearing(sending(steps, 2_500)),
      (steps) => answering(reading(dozing(steps, 10), 2_500)),
    );
    const sends = countSends(network);
    expect(await run()).toBe(2_500);
    expect(elapsedMs(network)).toBe(10);
    expect(sends.count).toBeLessThan(2 * 2_500);
  });

  test.each([{ unconsumedMessages: 1 }, { unconsumedMessages: 7 }, { unconsumedBytes: 1 }, { unconsumedBytes: 12 }])(
    'to the pace of its receiver: %j',
    async (limits) => {
      const { network, run } = await talk(
        (steps) => hearing(sending(steps, 40)),
        (steps) => answering(reading(steps, 40, 'session', 6_000)),
        { limits },
      );
      expect(await run()).toBe(40);
      expect(elapsedMs(network)).toBe(40 * 6_000);
    },
  );

  test('when both sides send all before either reads', async () => {
    const { run } = await talk(
      (steps) => hearing(reading(sending(steps, 60), 60, 'bolt')),
      (steps) => answering(reading(sending(steps, 60, 'session'), 60)),
      { limits: { unconsumedMessages: 5 } },
    );
    expect(await run()).toBe(60);
  });

  test.each(['Acme', 'Bolt', 'the signal to resume'])('though %s is lost meanwhile', async (lost) => {
    const { network, start, responderOn } = await talk(
      (steps) => sending(steps, 60),
      (steps) => reading(dozing(steps), 60).output(({ inCount }) => inCount),
      { limits: { unconsumedMessages: 5 } },
    );
    await start();
    await network.advance(HOUR_MS - 1);
    if (lost === 'the signal to resume') network.partition('Bolt');
    else await network.restart(lost);
    await network.advance(2);
    network.heal();
    await network.advance(60_000);
    expect(await responderOn('Bolt')).toMatchObject({ output: 60 });
  });
});

test('sessions that are not being read hold up no other session with their peer', async () => {
  const { network, start, run } = await talk(
    (steps) =>
      hearing(
        sending(
          steps.send('first', ({ bolt, input }) => ({ session: bolt, payload: input })),
          700,
        ),
      ),
    (steps) =>
      answering(
        reading(
          steps
            .receive('first', z.int(), ({ session }) => session)
            .invoke('doze', sleep, ({ first }) => ({ ms: first })),
          700,
        ),
      ),
    { limits: { unconsumedMessages: 100 } },
  );
  const unread = await Promise.all([1, 2, 3, 4, 5].map(() => start(60_000)));
  await network.settle();
  expect(await run(0)).toBe(700);
  expect(elapsedMs(network)).toBe(0);
  const sends = countSends(network);
  await network.advance(59_000);
  expect(sends.count).toBe(unread.length);
  expect(await network.until(Promise.all(unread.map(({ result }) => result)))).toEqual(unread.map(() => 700));
});

test('a receiver that closes a paused session lets its sender empty the outbox', async () => {
  const { network, start } = await talk(
    (steps) => sending(steps, 600),
    (steps) => dozing(steps, 10).invoke('close', closeSession, ({ session }) => ({ session })),
    { limits: { unconsumedMessages: 5 } },
  );
  await start();
  await network.advance(1_000);
  expect(await network.node('Acme').backlog()).toMatchObject({ messages: [] });
});

describe('a sender that does not say that it can pause', () => {
  async function unpausable(dozeMs, limits) {
    const talking = await talk(
      (steps) => hearing(sending(steps, 20)),
      (steps) => answering(reading(dozing(steps, dozeMs), 20)),
      { limits },
    );
    talking.network.intercept((message) => ({ ...message, header: { ...message.header, pausable: undefined } }));
    return talking;
  }

  test('is slowed while the receiver catches up', async () => {
    expect(await (await unpausable(5_000, { unconsumedMessages: 5 })).run()).toBe(20);
  });

  test.each(['unconsumedMessages', 'unconsumedBytes'])('is cut off if it stays above %s', async (limit) => {
    const { run } = await unpausable(HOUR_MS, { [limit]: 5 });
    expect(await failureOf(run())).toMatchObject({ code: 'LIMIT_EXCEEDED', details: { limit } });
  });
});

test('a slowed sender loses nothing under the faults of the simulator', async () => {
  const flow = stepsFlow((steps) =>
    hearing(
      sending(
        steps.open('bolt', () => 'Bolt'),
        12,
      ),
    ),
  );
  const responder = defineResponder({ flow, steps: (steps) => answering(reading(steps, 12, 'session', 50)) });
  const workload = {
    name: 'bursts',
    parties: ['Acme', 'Bolt'],
    apps: [defineApp({ flows: [flow], responders: [responder] })],
    limits: { unconsumedMessages: 2 },
    actions: 3,
    act: async ({ run }) => expect(await run('Acme', flow, null)).toBe(12),
  };
  const report = await simulate({ workloads: [workload], runs: 5 });
  expect(report.violations).toBe(0);
  expect(report.faults).toBeGreaterThan(0);
});
