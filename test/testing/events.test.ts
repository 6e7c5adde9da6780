import { describe, expect, it } from 'vitest';
import { createMachine } from 'xstate';
import { z } from 'zod';
import { defineApp, defineFlow, defineResponder, sleep, waitForEvent } from '../../src/index.js';
import { simulate } from '../../src/testing/index.js';
import { failureOf, testNetwork } from '../support.js';

const HOUR_MS = 3_600_000;
const [yes, no] = [true, false].map((approved) => ({ type: 'decide', approved }));

const apply = defineFlow({
  name: 'apply',
  input: z.null(),
  steps: (steps) =>
    steps
      .open('bank', () => 'Bolt')
      .sendAndReceive('verdict', z.boolean(), ({ bank }) => ({ session: bank, payload: null })),
});

const review = defineResponder({
  flow: apply,
  steps: (steps) =>
    steps
      .invoke('queue', sleep, () => ({ ms: 1_000 }))
      .invoke('decision', waitForEvent('decide', z.object({ approved: z.boolean() })), () => ({ timeoutMs: HOUR_MS }))
      .send('verdict', ({ session, decision }) => ({ session, payload: decision.approved })),
});

const plain = defineFlow({
  name: 'plain',
  input: z.null(),
  machine: createMachine({
    initial: 'early',
    states: {
      early: { after: { 1_000: 'asking' } },
      asking: { on: { decide: { guard: ({ event }) => event.approved, target: 'done' } } },
      done: { type: 'final' },
    },
  }),
});

const apps = [defineApp({ flows: [apply, plain], responders: [review] })];

describe('network.send', () => {
  async function applying(flow = apply) {
    const network = await testNetwork({ apps });
    return { network, run: await network.node('Acme').start(flow, null) };
  }

  it('skips just as far as the wait, and lets the answer take effect', async () => {
    const { network, run } = await applying();
    await network.send('Bolt', no);
    expect(await run.info()).toMatchObject({ status: 'completed', output: false });
    expect(network.now()).toBe('2030-01-01T00:00:01.000Z');
  });

  it('reaches a plain machine once it is in a state that takes the event', async () => {
    const { network, run } = await applying(plain);
    await network.send('Acme', yes);
    expect((await run.info()).status).toBe('completed');
  });

  it('says what the flows waited for if none waits for the event', async () => {
    const { network } = await applying();
    await network.advance(1_000);
    const { code, message } = await failureOf(network.send('Bolt', { type: 'decid' }));
    expect(code).toBe('TEST_STUCK');
    expect(message).toMatch(/^No flow of Bolt waited for the event decid [^]*apply.responder on O=Bolt.* for decide/);
    expect((await failureOf(network.send('Bolt', yes, 10))).message).toMatch(/within 10 ms.* No flow was running/);
  });

  it('sends nothing if two wait', async () => {
    const { network } = await applying();
    await network.node('Cove').start(apply, null);
    await network.advance(1_000);
    const { code, message } = await failureOf(network.send('Bolt', yes));
    expect([code, message]).toEqual([
      'FLOW_AMBIGUOUS',
      expect.stringMatching(/^2 flows of Bolt .*(\n +apply.resp.*){2}$/),
    ]);
    expect(await network.unfinished()).toHaveLength(4);
  });

  it('refuses an event that is none, or that the flow refuses', async () => {
    const { network } = await applying();
    for (const event of ['decide', { type: 'decide' }])
      expect((await failureOf(network.send('Bolt', event))).code).toBe('EVENT_INVALID');
  });
});

describe("a workload's events", () => {
  const workloadOf = (flow, events, heard = []) => ({
    name: 'asking',
    parties: ['Acme', 'Bolt'],
    apps,
    events,
    act: async ({ run }) => heard.push(await run('Acme', flow, null)),
  });

  it('answer every flow under faults, each time the same way for a seed', async () => {
    const [first, again] = [[], []];
    const simulation = (heard) =>
      simulate({ workloads: [workloadOf(apply, [yes, no, { type: 'other' }], heard)], runs: 6 });
    const report = await simulation(first);
    expect(report.faults).toBeGreaterThan(10);
    expect(new Set(first)).toEqual(new Set([true, false]));
    expect([await simulation(again), again]).toEqual([report, first]);
  });

  it('are offered to a plain machine until it takes one', async () => {
    const heard = [];
    await simulate({ workloads: [workloadOf(plain, [no, yes], heard)], kinds: [] });
    expect(heard).toHaveLength(6);
  });

  it('fail the run if a flow finds one invalid', async () => {
    const error = await failureOf(simulate({ workloads: [workloadOf(apply, [{ type: 'decide' }])] }));
    expect([error.details.rule, error.cause.code]).toEqual(['the workload runs', 'EVENT_INVALID']);
  });
});
