import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import {
  defineApp,
  defineContract,
  defineFlow,
  defineResponder,
  defineState,
  finalizedTxs,
} from '../../../src/index.js';
import { partySchema, singleState, transact, typeCheckingResponder, waitForEvent } from '../../../src/index.js';
import { failureOf, scratchFolder, testNetwork } from '../../support.js';
import { disksOf } from '../healing/support.js';

const MINUTE = 60_000;

const Chore = defineState({
  name: 'chores.Chore',
  schema: z.object({ parties: z.array(partySchema), policy: z.any() }),
  participants: (chore) => chore.parties,
  schedule: ({ policy }, ref) => ({ at: '2030-01-01T01:00:00.000Z', flow: 'chores.do', input: ref, ...policy }),
});
const chores = defineContract({ name: 'chores', states: [Chore], commands: { Change: () => undefined } });
const change = ({ services }) => services.transaction().addCommand(chores.commands.Change);

const set = defineFlow({
  name: 'chores.set',
  input: z.any(),
  inputConverter: ({ input: policy, services }) =>
    change({ services }).addOutput(Chore, { parties: [services.me, services.party('Bolt')], policy }),
  outputConverter: singleState(Chore),
});
const cancel = defineFlow({
  name: 'chores.cancel',
  input: z.null(),
  inputConverter: async (args) => change(args).addInput(await args.services.vault.one(Chore)),
  outputConverter: finalizedTxs(),
});

/** Sets a chore for Acme, whose flow runs `first` and then fails so many times. */
async function chore(policy: object, failures = Infinity, first = (steps) => steps, dir?: string) {
  const attempts: string[] = [];
  const attempt = ({ services }) => {
    if (attempts.push(`${services.me.name.match(/O=(\w+)/)[1]} ${services.now().slice(11, 16)}`) <= failures)
      throw new Error('Not now.');
  };
  const flow = defineFlow({
    name: 'chores.do',
    input: z.string(),
    schedulable: true,
    steps: (steps) => first(steps).step('attempt', attempt),
  });
  const responders = [set, cancel].map((each) =>
    defineResponder({ flow: each, strategy: typeCheckingResponder(Chore) }),
  );
  const network = await testNetwork({
    dir,
    apps: [defineApp({ contracts: [chores], flows: [set, cancel, flow], responders })],
  });
  await network.run('Acme', set, { by: network.party('Acme'), ...policy });
  return { network, attempts, warnings: () => network.logs.filter(({ level }) => level === 'warn') };
}

const waiting = (steps) => steps.invoke('go', waitForEvent('go', z.object({})));

describe('a scheduled flow', () => {
  it('is started by the named party alone, and again after pauses that double, across restarts', async () => {
    const { network, attempts, warnings } = await chore({ retries: 3, backoffMs: 10 * MINUTE });
    await network.advance(75 * MINUTE);
    await network.restart('Acme');
    await network.advance(999 * MINUTE);
    expect(attempts).toEqual(['Acme 01:00', 'Acme 01:10', 'Acme 01:30', 'Acme 02:10']);
    expect(warnings().map(({ retryAt }) => retryAt?.slice(11, 16))).toEqual(['01:10', '01:30', '02:10', undefined]);
    expect(warnings()[3]).toMatchObject({ flow: 'chores.do', code: 'UNEXPECTED_ERROR' });
  });

  it('is not started again once it has succeeded', async () => {
    const { network, attempts } = await chore({ retries: 9 }, 1);
    await network.advance(999 * MINUTE);
    expect(attempts).toEqual(['Acme 01:00', 'Acme 01:01']);
  });

  it('keeps its retries while it waits', async () => {
    const { network, attempts } = await chore({ retries: 1 }, 1, waiting);
    await network.advance(60 * MINUTE);
    await network.restart('Acme');
    await network.send('Acme', { type: 'go' });
    await network.send('Acme', { type: 'go' });
    expect(attempts).toHaveLength(2);
  });

  it('fails once, with a warning, if its schedule has no retries', async () => {
    const { network, attempts, warnings } = await chore({});
    await network.advance(999 * MINUTE);
    expect([attempts.length, warnings().length]).toEqual([1, 1]);
  });

  it.each(['in the pause', 'while it runs'])('stops once its state is consumed %s', async (when) => {
    const { network } = await chore({ retries: 9 }, Infinity, waiting);
    await network.advance(60 * MINUTE);
    if (when === 'in the pause') await network.send('Acme', { type: 'go' });
    await network.run('Bolt', cancel, null);
    if (when === 'while it runs') await network.send('Acme', { type: 'go' });
    await network.advance(999 * MINUTE);
    expect((await network.node('Acme').flows.list({ name: 'chores.do' })).flows).toMatchObject([{ status: 'failed' }]);
  });

  it('is not started again after it was killed, or had changed the ledger', async () => {
    const killed = await chore({ retries: 9 }, Infinity, waiting);
    await killed.network.advance(60 * MINUTE);
    const [{ id }] = await killed.network.unfinished();
    await (await killed.network.node('Acme').flows.get(id)).kill();
    await killed.network.advance(999 * MINUTE);
    expect(await killed.network.unfinished()).toEqual([]);

    const policy = { at: '2999-01-01T00:00:00.000Z' };
    const paying = (steps) =>
      steps.invoke('tx', transact(), (args) => change(args).addOutput(Chore, { parties: [args.services.me], policy }));
    const { network, attempts } = await chore({ retries: 9 }, Infinity, paying);
    await network.advance(999 * MINUTE);
    expect(attempts).toHaveLength(1);
  });

  it('waits while its node recovers', async () => {
    const dir = scratchFolder();
    const { network, attempts } = await chore({}, 0, undefined, dir);
    await disksOf(network, dir).backUp('Acme');
    await network.run('Acme', set, { at: '2999-01-01T00:00:00.000Z' });
    await network.crash('Bolt');
    await disksOf(network, dir).restore('Acme');
    await network.advance(61 * MINUTE);
    expect([network.node('Acme').isRecovering, attempts]).toEqual([true, []]);
    await network.restart('Bolt');
    await network.advance(61 * MINUTE);
    expect(attempts).toHaveLength(1);
  });

  it.each([{ retries: -1 }, { backoffMs: 0 }, { by: 'Acme' }])('makes its state invalid with %j', async (policy) => {
    expect((await failureOf(chore(policy))).code).toBe('STATE_INVALID');
  });
});
