import { expect, test } from 'vitest';
import { z } from 'zod';
import { defineApp, defineFlow, defineResponder, sleep, waitForEvent } from '../../../src/index.js';
import { testNetwork } from '../../support.js';

const never = new Promise(() => {});

/** A node Acme that its flows can end, and a supervisor that starts it again. */
async function supervised() {
  const world = { isMended: false, isDead: false, crashes: 0, calls: [] };
  const die = () => {
    if (world.isMended) return undefined;
    world.isDead = true;
    void network.crash('Acme');
    return never;
  };
  const flow = (name, steps) => defineFlow({ name, input: z.any(), steps });
  const flows = {
    atTimer: flow('atTimer', (steps) => steps.invoke('nap', sleep, () => ({ ms: 500 })).step('die', die)),
    inCall: flow('inCall', (steps) =>
      steps.step(
        'die',
        ({ input }) => new Promise((done) => world.calls.push({ leftMs: input, done: () => done(die()) })),
      ),
    ),
    poison: flow('poison', (steps) =>
      steps.open('acme', () => 'Acme').send('say', ({ acme }) => ({ session: acme, payload: 1 })),
    ),
    polled: flow('polled', (steps) =>
      steps
        .open('acme', () => 'Acme')
        .receive('ready', z.number(), ({ acme }) => acme)
        .invoke('nap', sleep, () => ({ ms: 1_000 }))
        .send('say', ({ acme }) => ({ session: acme, payload: 1 })),
    ),
    slow: flow('slow', (steps) => steps.step('call', () => (world.isMended ? 'answered' : never))),
    patient: flow('patient', (steps) => steps.invoke('wait', waitForEvent('go', z.object({})))),
  };
  const responders = [
    defineResponder({ flow: 'poison', steps: (steps) => steps.step('die', die) }),
    defineResponder({
      flow: 'polled',
      steps: (steps) =>
        steps
          .send('ready', ({ session }) => ({ session, payload: 0 }))
          .let(() => ({ isOver: false }))
          .loop(
            'poll',
            ({ isOver }) => !isOver,
            (loop) =>
              loop.try(
                'once',
                (body) =>
                  body
                    .receive('heard', z.number(), ({ session }) => session, { timeoutMs: 300 })
                    .step('die', die)
                    .update('end', () => ({ isOver: true })),
                (handler) => handler.step('again', () => undefined),
              ),
          ),
    }),
  ];
  const network = await testNetwork({ apps: [defineApp({ flows: Object.values(flows), responders })] });
  async function live(forMs) {
    for (let passed = 0; passed < forMs; passed += 250) {
      await network.advance(250);
      for (const call of world.calls) if ((call.leftMs -= 250) === 0 && !world.isDead) call.done();
      if (!world.isDead) continue;
      Object.assign(world, { isDead: false, crashes: world.crashes + 1, calls: [] });
      await network.restart('Acme');
    }
  }
  const held = async () => (await network.node('Acme').flows.list({ status: 'held' })).flows;
  return { network, flows, world, live, held };
}

test.each([
  ['at a timer', 'Acme', 'atTimer', 'atTimer', 0, 5],
  ['soon after a call begins', 'Acme', 'inCall', 'inCall', 250, 4],
  ['long after a call begins', 'Acme', 'inCall', 'inCall', 10_000, 6],
  ["at a peer's first message", 'Bolt', 'poison', 'poison.responder', 0, 5],
  ['at a message that it polls for', 'Bolt', 'polled', 'polled.responder', 0, 6],
])(
  'a flow that ends the process %s is held, and its neighbours are not',
  async (_, party, name, culprit, input, most) => {
    const { network, flows, world, live, held } = await supervised();
    const acme = () => network.node('Acme');
    for (const neighbour of [flows.patient, flows.slow]) await acme().start(neighbour, 0);
    await network.node(party).start(flows[name], input);
    await live(120_000);
    expect(await held()).toMatchObject([{ name: culprit, error: { code: 'CRASH_LOOP' } }]);
    expect(world.crashes).toBeGreaterThanOrEqual(3);
    expect(world.crashes).toBeLessThanOrEqual(most);

    world.isMended = true;
    await network.restart('Acme');
    await (await acme().flows.get((await held())[0].id)).retry();
    await network.send('Acme', { type: 'go' });
    await live(15_000);
    expect(await network.unfinished()).toEqual([]);
  },
);

test('one culprit among a hundred busy flows is found in a few crashes', async () => {
  const { network, flows, world, live, held } = await supervised();
  for (let index = 0; index < 100; index++)
    await network.node('Acme').start(index === 40 ? flows.inCall : flows.slow, 250);
  await live(300_000);
  expect(await held()).toMatchObject([{ name: 'inCall' }]);
  expect(world.crashes).toBeLessThanOrEqual(10);
});

test('clean stops between crashes, and waits, clear a flow', async () => {
  const { network, flows, held } = await supervised();
  await network.node('Acme').start(flows.slow, 0);
  await network.node('Acme').start(flows.patient, 0);
  for (const end of ['crash', 'crash', 'stop', 'crash', 'crash', 'stop', 'stop', 'stop', 'stop']) {
    if (end === 'crash') await network.crash('Acme');
    await network.restart('Acme');
    await network.advance(5_000);
  }
  expect(await held()).toEqual([]);
});
