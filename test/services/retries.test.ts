import { describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { createLocalNetwork, createNode, defineApp, defineContract, defineFlow, defineState } from '../../src/index.js';
import { finalizedTxs, instant, MemoryNetwork, partySchema, waitForEvent } from '../../src/index.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { Deal, dealEntry, dealFlow, dealResponder, deals } from '../deals.js';
import { failureOf, scratchFolder } from '../support.js';
import { identities, network } from './consortium.js';
import { JumpingClock } from './jumping-clock.js';
import { eventually } from './nats-fixtures.js';
import { sharedPostgres, silent } from './postgres-fixtures.js';
import { skipsPostgres } from './postgres-server.js';

const HOUR_MS = 3_600_000;

// On the machine's own clock, since transactions that take no time would hardly meet.
it.each([
  ['all at once', 25, 1],
  ['one after the other', 1, 25],
])('gets 75 updates of one state through, which three parties make %s', async (_, callers, turns) => {
  const parties = ['Acme', 'Bolt', 'Cove'];
  const deal = dealFlow();
  const update = dealFlow({
    name: 'test.update',
    conflictRetries: 12,
    async inputConverter({ services }) {
      const { ref, data } = await services.vault.one(Deal);
      return dealEntry({ parties, text: String(Number(data.text) + 1), spend: ref }, services);
    },
  });
  const responders = [deal, update].map((flow) => dealResponder({ flow }));
  const apps = [defineApp({ contracts: [deals], flows: [deal, update], responders })];
  const local = await createLocalNetwork({ parties, apps, dir: scratchFolder() });
  onTestFinished(() => local.stop());
  await (
    await local.node('Acme').start(deal, [{ parties, text: '0' }])
  ).result;
  const call = async (name: string) => {
    for (let turn = 0; turn < turns; turn++) await (await local.node(name).start(update, [])).result;
  };
  await Promise.all(parties.flatMap((name) => Array.from({ length: callers }, () => call(name))));
  for (const name of parties) expect((await local.node(name).vault.one(Deal)).data.text).toBe('75');
});

describe.skipIf(skipsPostgres())('two workers of one node', () => {
  const postgres = sharedPostgres();

  const Chore = defineState({
    name: 'chores.Chore',
    schema: z.object({ owner: partySchema, at: z.string() }),
    participants: ({ owner }) => [owner],
    schedule: ({ owner, at }, ref) => ({
      at,
      flow: 'chores.do',
      input: ref,
      by: owner,
      retries: 2,
      backoffMs: HOUR_MS,
    }),
  });
  const chores = defineContract({ name: 'chores', states: [Chore], commands: { Set: () => undefined } });
  const set = defineFlow({
    name: 'chores.set',
    input: z.int(),
    inputConverter: ({ input: length, services }) =>
      Array.from({ length }, () =>
        services
          .transaction()
          .addOutput(Chore, { owner: services.me, at: services.now() })
          .addCommand(chores.commands.Set),
      ),
    outputConverter: finalizedTxs(),
  });
  const wait = defineFlow({
    name: 'chores.do',
    input: z.string(),
    schedulable: true,
    deadline: 100,
    steps: (steps) => steps.invoke('go', waitForEvent('go', z.object({}))),
  });

  it('keep deadlines and retry scheduled flows, also those of a worker that has left', async () => {
    const [schema, clock] = [postgres.newSchema(), new JumpingClock()];
    const apps = [defineApp({ contracts: [chores], flows: [set, wait] })];
    const join = async () => {
      const storage = postgresStorage({ url: postgres.url, schema, workers: { leaseMs: 10_000 } });
      const parts = { storage, transport: new MemoryNetwork().transport(), clock, logger: silent };
      const node = await createNode({ identity: identities.acme, network, apps, ...parts });
      onTestFinished(() => node.stop());
      return node;
    };
    const [a, b] = await Promise.all([join(), join()]);
    const sql = `SELECT count(lease)::int FROM ${schema}.shards GROUP BY lease`;
    await eventually(async () => expect(await postgres.column(sql)).toEqual([32, 32]));
    const haveFailed = (count: number) =>
      eventually(async () =>
        expect((await a.flows.list({ name: wait.name, status: 'failed' })).flows).toHaveLength(count),
      );

    const deadline = instant(clock.now() + 9 * HOUR_MS);
    const runs = await Promise.all([...'abcdefgh'].map((clientId) => a.start(wait, '', { clientId, deadline })));
    await (
      await a.start(set, 8)
    ).result;
    await haveFailed(8);
    clock.jump(HOUR_MS);
    await haveFailed(16);
    await b.stop();
    clock.jump(2 * HOUR_MS);
    await haveFailed(24);
    expect(await postgres.column(`SELECT ref FROM ${schema}.schedules`)).toEqual([]);
    clock.jump(6 * HOUR_MS);
    for (const run of runs)
      expect(await failureOf(run.result)).toMatchObject({ code: 'DEADLINE_PASSED', details: { deadline } });
  });
});
