import { describe, expect, test } from 'vitest';
import { createMachine } from 'xstate';
import { z } from 'zod';
import { defineApp, defineFlow, defineResponder, defineSteps, defineTxStrategy } from '../../src/index.js';
import { entrySteps, simpleResponder, simpleTxStrategy, typeCheckingResponder, waitForEvent } from '../../src/index.js';
import { flowChanges } from '../../src/host/check/flow-changes.js';
import { lockOf } from '../../src/host/check/lock.js';
import { statesOf } from '../../src/machines/xstate-internals.js';
import { isSamePath, markOf } from '../../src/runtime/checkpoint/paths/marks.js';
import { sqliteStorage } from '../../src/storage/sqlite/storage.js';
import { noteOf } from '../node/app-check/notes.js';
import { testNetwork } from '../support.js';
import { stepsFlow } from '../talk.js';

const go = waitForEvent('go', z.object({}));
const yes = () => true;

/** A list of steps from words: `wait` waits, and any other is a plain step. */
const list = (words: string) => (steps) =>
  words.split(' ').reduce((all, word) => {
    if (word === 'wait') return all.invoke('wait', go);
    if (word === 'let') return all.let(() => ({ more: 1 }));
    return all.step(word, yes, { hidden: word === 'hidden', when: word === 'maybe' ? yes : undefined });
  }, steps);
const inner = (words: string) => defineSteps<object>('inner')(list(words));

/** A plain machine that goes through these states in turn. */
function chain(words: string) {
  const names = [...words.split(' '), 'end'];
  const stateOf = (name: string, next?: string) =>
    !next ? { type: 'final' as const } : name === 'wait' ? { on: { go: next } } : { always: next };
  const states = Object.fromEntries(names.map((name, at) => [name, stateOf(name, names[at + 1])]));
  return createMachine({ id: 'chain', initial: names[0], states });
}

const PLACES = {
  'a flow': (words) => stepsFlow(list(words)),
  'a branch': (words) => stepsFlow((steps) => steps.branch('if', () => false, list('other'), list(words))),
  'a loop': (words) =>
    stepsFlow((steps) =>
      steps
        .let(() => ({ again: true }))
        .loop(
          'rounds',
          ({ again }) => again,
          (body) => list(words)(body.update('last', () => ({ again: false }))),
        ),
    ),
  'a try': (words) => stepsFlow((steps) => steps.try('attempt', list(words), list('mend'))),
  'a handler': (words) =>
    stepsFlow((steps) => steps.try('attempt', (body) => body.step('fail', () => JSON.parse('')), list(words))),
  'a subflow': (words) =>
    stepsFlow((steps) => steps.subflow('sub', stepsFlow(list(words), { name: 'test.sub' }), () => null)),
  'an invoked list': (words) => stepsFlow((steps) => steps.invoke('inner', inner(words), () => ({}))),
  'lists side by side': (words) =>
    stepsFlow((steps) => steps.invokeEach('all', inner(words), () => ({ inputs: [{}] }))),
  'a plain machine': (words) => defineFlow({ name: 'test.talk', input: z.any(), machine: chain(words) }),
};

/** Stores checkpoints without marks, as the first release did. */
function firstReleaseStorage() {
  const storage = sqliteStorage({ file: ':memory:' });
  const unmarked = (flow) => ({ ...flow, checkpoint: flow.checkpoint?.replace(/,"mark":-?\d+/g, '') });
  return { ...storage, commit: (batch) => storage.commit({ ...batch, flows: batch.flows.map(unmarked) }) };
}

/** Leaves a run of a flow waiting, and gives a way to restart its node with another. */
async function waiting(first, storage?) {
  const appsWith = (flow) => [defineApp({ flows: [flow] })];
  const network = await testNetwork({ parties: ['Acme'], apps: appsWith(first) });
  if (storage) await network.restart('Acme', { storage });
  const { id } = await network.node('Acme').start(first, null);
  await network.settle();
  return async (flow) => {
    const run = await (await network.restart('Acme', { apps: appsWith(flow) })).flows.get(id);
    await network.settle();
    const verdicts = flowChanges(lockOf(appsWith(first)), lockOf(appsWith(flow))).map(({ verdict }) => verdict);
    const finish = () => run.send({ type: 'go' }).then(() => network.until(run.result));
    return { ...(await run.info()), verdicts, finish };
  };
}

const HELD = { status: 'held', error: { code: 'CHECKPOINT_MISMATCH' }, verdicts: ['needs-version'] };

test.each(Object.entries(PLACES))('in %s, only a change before the wait holds a flow', async (_, flowOf) => {
  const install = await waiting(flowOf('a b wait'));
  for (const words of ['a b limit wait', 'a wait', 'b a wait', 'a c wait', 'a wait b'])
    expect(await install(flowOf(words)), words).toMatchObject(HELD);
  const longer = await install(flowOf('a b wait later'));
  expect(longer.status).toBe('running');
  await longer.finish();
});

test.each(['a let wait', 'a hidden wait', 'a maybe wait'])(
  'a step that no trail shows counts too: %s',
  async (words) => {
    const install = await waiting(stepsFlow(list('a wait')));
    expect(await install(stepsFlow(list(words)))).toMatchObject(HELD);
  },
);

test('a list that has already ended is part of the path, and the other side of a branch is not', async () => {
  const flowOf = (ended, other) =>
    stepsFlow((steps) =>
      steps.invoke('first', inner(ended), () => ({})).branch('if', () => false, list(other), list('wait')),
    );
  const install = await waiting(flowOf('a', 'b'));
  expect(await install(flowOf('a limit', 'b'))).toMatchObject(HELD);
  expect((await install(flowOf('a', 'limit b'))).status).toBe('running');
});

test('a plain machine may list its states in another order, and gain a way back from its wait', async () => {
  const flowOf = (states) =>
    defineFlow({ name: 'test.talk', input: z.any(), machine: createMachine({ initial: 'a', states }) });
  const [a, end] = [{ always: 'wait' }, { type: 'final' }];
  const install = await waiting(flowOf({ a, wait: { on: { go: 'end' } }, end }));
  const changed = flowOf({ end, wait: { on: { go: 'end', reject: 'redo' } }, redo: { always: 'a' }, a });
  expect(await install(changed)).toMatchObject({ status: 'running', verdicts: ['safe'] });
});

test('a migration vouches for the new path, which then holds in its turn', async () => {
  const second = (words) => stepsFlow(list(words), { version: 2, migrate: (stored) => stored });
  const install = await waiting(stepsFlow(list('a wait')));
  await install(second('a limit wait'));
  const migrated = await install(second('a limit wait later'));
  expect(migrated).toMatchObject({ status: 'running', version: 2 });
  expect((await install(second('a limit more wait'))).status).toBe('held');
});

test('a responder is held, and answers once its code is back', async () => {
  const flow = stepsFlow((steps) =>
    steps.open('bolt', () => 'Bolt').sendAndReceive('reply', z.json(), ({ bolt }) => ({ session: bolt, payload: 1 })),
  );
  const appsWith = (words) => {
    const steps = (given) => list(words)(given).send('answer', ({ session }) => ({ session, payload: 'yes' }));
    return [defineApp({ flows: [flow], responders: [defineResponder({ flow, steps })] })];
  };
  const network = await testNetwork({ apps: appsWith('wait') });
  const run = await network.node('Acme').start(flow, null);
  await network.settle();
  const changed = await network.restart('Bolt', { apps: appsWith('limit wait') });
  const [{ id, error }] = (await changed.flows.list({ status: 'held' })).flows;
  expect(error.message).toContain('it waits in wait of test.talk.responder, and a step before that has been added');
  const back = await network.restart('Bolt', { apps: appsWith('wait') });
  await network.settle();
  await (await back.flows.get(id)).send({ type: 'go' });
  expect(await network.until(run.result)).toBe('yes');
});

test("a built-in responder's path has its review, but none of the library's own steps", () => {
  const markAtSigning = (strategy) => markOf([statesOf(strategy).get('ACCEPT')]);
  const fits = (strategy) => isSamePath(markAtSigning(simpleResponder), markAtSigning(strategy));
  expect(fits(typeCheckingResponder(noteOf()))).toBe(true);
  expect(fits(typeCheckingResponder(noteOf(), { review: list('wait') }))).toBe(false);
});

test("a responder's other roles are not on the path of one", () => {
  const verdicts = (roles) => {
    const lock = (given) => lockOf([defineApp({ responders: [defineResponder({ flow: 'f', roles: given })] })]);
    const first = lock({ funder: list('a'), broker: list('wait') });
    return flowChanges(first, lock(roles)).map(({ verdict }) => verdict);
  };
  expect(verdicts({ observer: list('a'), funder: list('a b'), broker: list('wait') })).toEqual(['safe']);
  expect(verdicts({ funder: list('a'), broker: list('limit wait') })).toEqual(['needs-version']);
});

describe('the mark of a strategy that waits for signatures', () => {
  const markAtWait = (strategy) => markOf([statesOf(strategy).get('ENTRIES/ENTRY/GATHER_SIGNATURES')]);
  const own = (lifecycle) => markAtWait(defineTxStrategy('own', lifecycle));

  test("is the library's with a step added after that, and not with one before", () => {
    const fits = (lifecycle) => isSamePath(markAtWait(simpleTxStrategy), own(lifecycle));
    expect(fits((steps) => steps.use(entrySteps.all).step('audit', yes))).toBe(true);
    expect(fits((steps) => steps.step('audit', yes).use(entrySteps.all))).toBe(false);
  });

  // Users' strategies contain these steps. If this fails, their waiting flows would be held after an upgrade.
  test('is as it has been stored', () => {
    expect(markAtWait(simpleTxStrategy)).toMatchInlineSnapshot(`-1880109`);
  });
});

test.each(Object.entries(PLACES).slice(0, -1))(
  'in %s of the first release, the trail shows the path',
  async (_, flowOf) => {
    const install = await waiting(flowOf('a hidden b wait'), firstReleaseStorage());
    const { error } = await install(flowOf('a hidden b limit wait'));
    expect(error.message).toContain('would skip the step limit');
    expect(await install(flowOf('b hidden a wait'))).toMatchObject(HELD);
    await (await install(flowOf('a hidden b wait later'))).finish();
  },
);
