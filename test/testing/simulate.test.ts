import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { defineApp, defineContract, waitForEvent } from '../../src/index.js';
import { simulate } from '../../src/testing/index.js';
import { FAULT_KINDS, shorten } from '../../src/testing/simulation/faults.js';
import { Deal, dealFlow, dealResponder, deals } from '../deals.js';
import { workloads } from '../simulation/workloads/index.js';
import { failureOf } from '../support.js';
import { stepsFlow } from '../talk.js';

const faultsIn = (lines) => lines.flatMap((line) => / fault (.*)/.exec(line)?.slice(1).map(JSON.parse) ?? []);

test('every workload is safe and ends in agreement, under every kind of fault', async () => {
  const lines = [];
  const report = await simulate({ workloads, runs: 20, trace: (line) => lines.push(line) });
  const faults = faultsIn(lines);
  expect(report).toMatchObject({ runs: 20, violations: 0, faults: faults.length });
  expect(report.transactions).toBeGreaterThan(60);
  expect(new Set(faults.map(({ kind }) => kind))).toEqual(new Set(FAULT_KINDS));
});

test('a node that has lost data ends a forgotten session that was opened by a clock ahead of its own', async () => {
  const faults = [
    { kind: 'skew', party: 'Acme', commit: 1, forMs: 1054, byMs: 2740 },
    { kind: 'skew', party: 'Cove', commit: 2, forMs: 2817, byMs: 6123 },
    { kind: 'old-copy', party: 'Acme', commit: 13, forMs: 92 },
  ];
  const errands = workloads.filter(({ name }) => name === 'errand');
  expect(await simulate({ workloads: errands, seed: 1671, faults })).toMatchObject({ faults: 3, violations: 0 });
});

test('a seed gives the same report in another process, and another seed another digest', async () => {
  const command = 'run --silent simulate -- --seed 7 --runs 3 --json'.split(' ');
  const { stdout } = await promisify(execFile)('npm', command);
  const report = await simulate({ workloads, losses: true, seed: 7, runs: 3 });
  expect(JSON.parse(stdout.trim().split('\n').at(-1))).toEqual(report);
  expect(Object.keys(report)).toEqual(['runs', 'transactions', 'faults', 'violations', 'digest']);
  expect(report.faults).toBeGreaterThan(0);
  expect((await simulate({ workloads, seed: 10, runs: 3 })).digest).not.toBe(report.digest);
});

test('the faults of a run replay it exactly, and it goes otherwise without them', async () => {
  const lines = [];
  const options = { workloads, seed: 5 };
  const report = await simulate({ ...options, trace: (line) => lines.push(line) });
  expect(await simulate({ ...options, faults: faultsIn(lines) })).toEqual(report);
  expect((await simulate({ ...options, faults: [] })).digest).not.toBe(report.digest);
});

/** One party runs one flow. */
function alone(steps, more = {}) {
  const flow = stepsFlow(steps);
  const act = ({ run }) => run('Acme', flow, null);
  return { name: 'alone', parties: ['Acme'], apps: [defineApp({ flows: [flow] })], actions: 1, act, ...more };
}

function dealing(entry, more = {}) {
  const flow = dealFlow();
  const apps = [defineApp({ contracts: [deals], flows: [flow], responders: [dealResponder()] })];
  return {
    ...alone((steps) => steps),
    parties: ['Acme', 'Bolt'],
    apps,
    act: ({ run }) => run('Acme', flow, [entry]),
    ...more,
  };
}

test("a user's bug is reported with a seed and a shortened list of faults that replays it", async () => {
  let charges = 0;
  const workload = alone((steps) => steps.step('charge', () => ++charges), {
    actions: 8,
    setup: async () => (charges = 0),
    afterHealing: () => expect(charges).toBeLessThanOrEqual(8),
  });
  const error = await failureOf(simulate({ workloads: [workload], runs: 50 }));
  const { seed, faults, rule } = error.details;
  expect([error.code, rule, faults.length]).toEqual(['SIMULATION_FAILED', 'afterHealing', 1]);
  expect(error.message).toContain(`seed: ${seed}, faults: ${JSON.stringify(faults)}`);
  expect((await failureOf(simulate({ workloads: [workload], seed, faults }))).details).toEqual(error.details);
  expect((await simulate({ workloads: [workload], seed, faults: [] })).violations).toBe(0);
});

test.each([
  ['setup', (bug) => ({ setup: bug })],
  ['act', (bug) => ({ act: bug })],
  ['afterHealing', (bug) => ({ afterHealing: bug })],
  ['an invariant', (bug) => ({ invariants: { sound: bug } })],
])('a bug in %s is said to need no fault, and is the cause', async (_, planted) => {
  const bug = new TypeError('credit is undefined');
  const workload = dealing(
    { parties: ['Acme'] },
    planted(() => {
      throw bug;
    }),
  );
  const error = await failureOf(simulate({ workloads: [workload] }));
  expect(error.message).toMatch(
    /credit is undefined\nIt fails without any fault. Replay it with:\n +seed: 1, faults: \[\]$/,
  );
  expect(error.cause).toBe(bug);
});

test('shortening keeps just the faults that are needed together', async () => {
  const faults = Array.from({ length: 23 }, (_, index) => index);
  const failing = async (fewer) => ([0, 9, 22].every((each) => fewer.includes(each)) ? fewer : undefined);
  expect(await shorten(faults, failing)).toEqual([0, 9, 22]);
});

describe('each rule can be broken', () => {
  const lax = defineContract({ name: deals.name, states: [Deal], commands: { Agree: () => undefined } });
  const observed = { parties: ['Acme'], observers: ['Bolt'] };
  const fail = (steps) => steps.step('fail', () => JSON.parse('{'));
  const forbidden = dealing({ parties: ['Acme'], text: 'forbidden' });

  test.each([
    ['every flow ends', alone((steps) => steps.invoke('wait', waitForEvent('go', z.object({})), () => ({})))],
    ['every caller hears', alone((steps) => steps, { act: () => new Promise(() => undefined) })],
    ['no stray failure', alone(fail)],
    ['the workload runs', alone(fail, { act: ({ dice }) => dice.pick([]) })],
    ['need to know', dealing(observed)],
    ['valid', { ...forbidden, settingsOf: () => ({ apps: [defineApp({ ...forbidden.apps[0], contracts: [lax] })] }) }],
    [
      'no deals',
      dealing({ parties: ['Acme'] }, { invariants: { 'no deals': ({ unconsumed }) => !unconsumed(Deal)[0] } }),
    ],
  ])('%s', async (rule, workload) => {
    const violations = [];
    const report = await simulate({ workloads: [workload], kinds: [], onViolation: (each) => violations.push(each) });
    expect([report.violations, violations]).toMatchObject([1, [{ rule, seed: 1, faults: [] }]]);
  });

  test('but not by what the workload allows', async () => {
    const allowing = [alone(fail, { mayFailWith: ['UNEXPECTED_ERROR'] }), dealing(observed, { maySee: () => true })];
    expect(await simulate({ workloads: allowing, runs: 2, kinds: [] })).toMatchObject({
      violations: 0,
      transactions: 1,
    });
  });
});

test.each([
  [{ workloads: [] }, 'ARGUMENT_INVALID'],
  [{ workloads: [{ ...workloads[0], events: ['decide'] }] }, 'ARGUMENT_INVALID'],
  [{ workloads, runs: 0 }, 'ARGUMENT_INVALID'],
  [{ workloads, seed: NaN }, 'ARGUMENT_INVALID'],
  [{ workloads, faults: [{ kind: 'flood', party: 'Acme', commit: 1 }] }, 'ARGUMENT_INVALID'],
  [{ workloads: [workloads[0]], faults: [{ kind: 'kill', party: 'Nobody', commit: 1 }] }, 'ARGUMENT_INVALID'],
  [{ workloads: [{ ...workloads[0], settleAfterMs: -1 }] }, 'CONFIG_INVALID'],
])('options that cannot work are refused (%#)', async (options, code) => {
  expect((await failureOf(simulate(options))).code).toBe(code);
});
