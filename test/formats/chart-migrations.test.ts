import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import * as today from '../../src/index.js';
import { migrateCharts } from '../../src/runtime/checkpoint/migrations/migrate-charts.js';
import { scratchFolder, testNetwork } from '../support.js';
import { buildCommit, FIRST_RELEASE, lacksFirstDriver, skipsFirstRelease } from './commit-build.js';

// These waits became states of their own in the charts, and the first release's folder has no flow in them.

const parties = ['Acme', 'Bolt', 'Cove'];

function appOn(api: typeof today) {
  const Pact = api.defineState({
    name: 'test.Pact',
    schema: z.object({ members: z.array(api.partySchema) }),
    participants: ({ members }) => members,
  });
  const contract = api.defineContract({ name: 'pact', states: [Pact], commands: { Agree() {} } });
  const flow = api.defineFlow({
    name: 'test.agree',
    input: z.object({ byVote: z.boolean() }),
    inputConverter({ input: { byVote }, services }) {
      const members = parties.map((name) => services.party(name));
      const voters = members.slice(1).map(({ key }) => key);
      return services
        .transaction()
        .addOutput(Pact, { members: byVote ? [services.me] : members })
        .addCommand(contract.commands.Agree, { signers: byVote ? [api.compositeKey(voters, 1)] : members })
        .setTimeWindow({ from: services.now() });
    },
    outputConverter: api.finalizedTxs(),
  });
  const responders = [api.defineResponder({ flow, strategy: api.typeCheckingResponder(Pact) })];
  return api.defineApp({ contracts: [contract], flows: [flow], responders });
}

/** Has the first release store a flow while Cove's messages of a type are lost, and opens its files with today's. */
async function stored(lost: string, byVote: boolean) {
  const source = join(await buildCommit(FIRST_RELEASE), 'src');
  const [api, { createTestNetwork }] = await Promise.all(
    ['index.js', 'testing/index.js'].map((file) => import(join(source, file))),
  );
  const dir = scratchFolder();
  const before = await createTestNetwork({ parties, dir, apps: [appOn(api)] });
  before.intercept((message) => (message.from.name.includes('Cove') && message.payload?.type === lost ? [] : message));
  const { id } = await before.node('Acme').start('test.agree', { byVote });
  await before.advance(10_000);
  const startAt = before.now();
  await before.stop();
  // Cove is left out, or it would send its message again as it starts.
  const transport = new today.MemoryNetwork().transport();
  const settingsOf = ({ name }) => (name.includes('Cove') ? { transport } : undefined);
  const network = await testNetwork({ parties, dir, startAt, settingsOf, apps: [appOn(today)] });
  return { network, run: await network.node('Acme').flows.get(id) };
}

describe.skipIf(skipsFirstRelease() || lacksFirstDriver())('a flow that the first release stored', () => {
  it.each([
    ['for a member that it can do without', 'accept', true, 'completed'],
    ['for the last participant to store the transaction', 'stored', false, 'running'],
  ])('while it waited %s keeps its timer', async (_, lost, byVote, status) => {
    const { network, run } = await stored(lost, byVote);
    const recorded = () => network.node('Acme').vault.count('test.Pact');
    await network.advance(19_000);
    expect(await recorded()).toBe(0);
    await network.advance(2_000);
    expect([await recorded(), (await run.info()).status]).toEqual([1, status]);
  });

  it('while it looked in the ledger for the outcome looks again', () => {
    const step = 'AWAIT_OUTCOME/FOLLOW';
    const standing = {
      tx: 'the transaction',
      phase: 'accepted',
      role: 'participant',
      visibility: 'ours',
      waitMs: 30_000,
    };
    const snapshot = { status: 'active', sinceMs: 7 };
    const root = {
      value: { AWAIT_OUTCOME: 'FOLLOW' },
      context: { standing, _next: 'wait' },
      children: { [step]: { src: step, snapshot } },
    };
    const migrated = migrateCharts(today.receiveFinality, { root, ids: 0 }).root;
    expect(migrated).toMatchObject({
      value: { AWAIT_OUTCOME: 'looking' },
      context: { tx: 'the transaction', role: 'participant', record: 'ours', waitMs: 30_000 },
      children: { lookInLedger: { src: 'lookInLedger', snapshot } },
    });
  });
});
