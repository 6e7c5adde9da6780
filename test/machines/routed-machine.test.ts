import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  defineApp,
  defineSteps,
  FlowError,
  HoldError,
  openSession,
  sideBySideTxStrategy,
  sleep,
} from '../../src/index.js';
import { createTestNetwork } from '../../src/testing/index.js';
import { dealFlow, dealResponder, deals } from '../deals.js';
import { stepsFlow } from '../talk.js';

/** All that a scenario commits and shows. Under an inspector XState takes every transition; without one, the routes do. */
async function recordOf(app, inspect, scenario) {
  const parties = ['Acme', 'Bolt', 'Cove', 'Dune'].slice(0, app.responders.length > 0 ? 4 : 1);
  const network = await createTestNetwork({
    parties,
    apps: [app],
    inspect,
    settingsOf: () => ({ inspectsPeers: false }),
  });
  const record = [];
  for (const name of [...parties, 'Notary']) network.onCommit(name, (batch) => void record.push(JSON.stringify(batch)));
  await scenario(network, async (flow, input) => {
    const run = await network.node('Acme').start(flow, input);
    await network.advance(100_000);
    await run.kill();
    for await (const { path, status, note } of run.progress) record.push(`${path} ${status} ${note}`);
    return (await run.info()).output;
  });
  await network.stop();
  return record;
}

async function expectSameEitherWay(app, scenario) {
  let actions = 0;
  const byXState = await recordOf(app, ({ type }) => (actions += Number(type === '@xstate.action')), scenario);
  expect(await recordOf(app, undefined, scenario)).toEqual(byXState);
  return actions;
}

const boom = () => {
  throw new FlowError('Boom.');
};
const bump = ({ n }) => ({ n: n + 1 });
const isEven = ({ n }) => n % 2 === 0;

const LEAVES = {
  sync: (steps, name) => steps.update(name, bump, { note: ({ n }) => `at ${n}` }),
  async: (steps, name) => steps.step(name, async ({ n }) => n),
  gated: (steps, name) => steps.step(name, ({ n }) => n, { when: isEven }),
  sleeps: (steps, name) => steps.invoke(name, sleep, () => ({ ms: 6_000 }), { update: (_, args) => bump(args) }),
  endsAtOnce: (steps, name) => steps.invoke(name, openSession, () => ({ peer: 'Notary' })),
  throws: (steps, name) => steps.step(name, boom, { when: isEven }),
  rejects: (steps, name) => steps.step(name, async () => boom()),
  badInput: (steps, name) => steps.invoke(name, sleep, boom),
  holds: (steps, name) => steps.step(name, ({ n }) => n === 3 && Promise.reject(new HoldError('Held.'))),
};

const programs = fc.letrec((tie) => ({
  block: fc.array(tie('step'), { minLength: 1, maxLength: 3 }),
  step: fc.oneof(
    { maxDepth: 2 },
    fc.constantFrom(...Object.keys(LEAVES), 'sync', 'sleeps', 'endsAtOnce'),
    fc.tuple(fc.constantFrom('branch', 'loop', 'try', 'child', 'each'), tie('block'), tie('block')),
  ),
})).block;

function compile(program) {
  let count = 0;
  const whole = (block) => (steps) => list(block)(steps.let(() => ({ n: 0 }))).output(({ n }) => n);
  const list =
    (block, handling = false) =>
    (steps) =>
      block.reduce((sofar, step) => {
        const name = `s${count++}`;
        if (typeof step === 'string') return LEAVES[step](sofar, name);
        const [kind, first, second] = step;
        if (kind === 'loop')
          return sofar.loop(
            name,
            ({ n }) => n < 3,
            (loop) => list(first, handling)(loop).update('again', bump),
          );
        if (kind === 'try' && !handling) return sofar.try(name, list(first), list(second, true));
        if (kind === 'child') return sofar.invoke(name, defineSteps(name)(whole(first)), () => null);
        if (kind === 'each')
          return sofar.invokeEach(name, defineSteps(name)(whole(first)), () => ({ inputs: [1, 2, 3], concurrency: 2 }));
        return sofar.branch(name, isEven, list(first, handling), list(second, handling));
      }, steps);
  return stepsFlow(whole(program));
}

test('any list of steps commits the same bytes and shows the same progress by its routes as by XState', async () => {
  await fc.assert(
    fc.asyncProperty(programs, async (program) => {
      const flow = compile(program);
      await expectSameEitherWay(defineApp({ flows: [flow] }), (_, run) => run(flow, null));
    }),
    { seed: 1, numRuns: 150 },
  );
});

test.each([undefined, sideBySideTxStrategy()])('so do the built-in protocols (%#)', async (txStrategy) => {
  const flow = dealFlow({ txStrategy });
  const app = defineApp({ contracts: [deals], flows: [flow], responders: [dealResponder()] });
  const actions = await expectSameEitherWay(app, async (network, run) => {
    const [first] = await run(flow, [{ parties: ['Acme', 'Bolt'] }]);
    const spending = {
      parties: ['Acme', 'Bolt', 'Cove'],
      signers: ['Acme', 'Bolt'],
      observers: ['Dune'],
      spend: `${first.id}:0`,
    };
    await run(flow, [spending, spending, { parties: ['Acme', 'Cove'], text: 'not Cove' }]);
    const [last] = await run(flow, [{ parties: ['Acme', 'Bolt'] }]);
    network.partition('Notary');
    await run(flow, [{ ...spending, spend: `${last.id}:0` }]);
    network.heal();
    await network.advance(100_000);
  });
  expect(actions).toBeGreaterThan(50);
});
