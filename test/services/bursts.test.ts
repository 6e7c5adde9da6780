import { describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { createNode, defineApp, defineFlow, defineResponder, sleep } from '../../src/index.js';
import { natsTransport } from '../../src/nats/index.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { identities, network, type PartyName } from './consortium.js';
import { broker, eventually } from './nats-fixtures.js';
import { skipWithoutNats } from './nats-server.js';
import { sharedPostgres, silent } from './postgres-fixtures.js';
import { skipsPostgres } from './postgres-server.js';

const COUNT = 120;

const burst = defineFlow({
  name: 'test.burst',
  input: z.null(),
  steps: (steps) =>
    steps
      .open('bolt', () => 'Bolt')
      .let(() => ({ next: 0 }))
      .loop(
        'sending',
        ({ next }) => next < COUNT,
        (loop) =>
          loop
            .send('say', ({ bolt, next }) => ({ session: bolt, payload: next }))
            .update('count', ({ next }) => ({ next: next + 1 })),
      )
      .receive('heard', z.array(z.int()), ({ bolt }) => bolt),
});

const collect = defineResponder({
  flow: burst,
  steps: (steps) =>
    steps
      .let((): { heard: number[] } => ({ heard: [] }))
      .loop(
        'receiving',
        ({ heard }) => heard.length < COUNT,
        (loop) =>
          loop
            .invoke('work', sleep, () => ({ ms: 2 }))
            .receive('one', z.int(), ({ session }) => session)
            .step('keep', ({ heard, one }) => void heard.push(one)),
      )
      .send('answer', ({ session, heard }) => ({ session, payload: heard })),
});

describe.skipIf(skipsPostgres() || skipWithoutNats)('nodes of two workers each, on NATS', () => {
  const postgres = sharedPostgres();

  it('slow bursts to the pace of their receivers, whichever worker hears the signals', async () => {
    const nats = await broker();
    const workersOf = async (party: PartyName) => {
      const schema = postgres.newSchema();
      const join = async () => {
        const node = await createNode({
          identity: identities[party],
          network,
          apps: [defineApp({ flows: [burst], responders: [collect] })],
          storage: postgresStorage({ url: postgres.url, schema, workers: { leaseMs: 30_000 } }),
          transport: natsTransport({ servers: nats.addresses }),
          limits: { unconsumedMessages: 20 },
          logger: silent,
        });
        onTestFinished(() => node.stop());
        return node;
      };
      const workers = await Promise.all([join(), join()]);
      await eventually(async () =>
        expect(await postgres.column(`SELECT count(lease)::int FROM ${schema}.shards GROUP BY lease`)).toEqual([
          32, 32,
        ]),
      );
      return workers;
    };
    const [senders] = await Promise.all([workersOf('acme'), workersOf('bolt')]);
    const runs = await Promise.all([...senders, ...senders].map((worker) => worker.start(burst, null)));
    const all = Array.from({ length: COUNT }, (_, index) => index);
    expect(await Promise.all(runs.map(({ result }) => result))).toEqual(runs.map(() => all));
    await eventually(async () => expect((await senders[0].backlog()).messages).toEqual([]));
  });
});
