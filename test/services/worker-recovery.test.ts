import { describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import cash, { issueCash, payCash } from '../../examples/cash/app.js';
import { createNode, defineApp, defineFlow, defineResponder, prepareRecovery, waitForEvent } from '../../src/index.js';
import type { Node } from '../../src/index.js';
import { natsTransport } from '../../src/nats/index.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { failureOf } from '../support.js';
import { balanceOf, coinsOf, money, outcomesOf } from './cash-ledger.js';
import { identities, network, type PartyName } from './consortium.js';
import { broker, eventually } from './nats-fixtures.js';
import { skipWithoutNats } from './nats-server.js';
import { sharedPostgres, silent } from './postgres-fixtures.js';
import { skipsPostgres } from './postgres-server.js';

const ask = defineFlow({
  name: 'quiz.ask',
  input: z.object({ peer: z.string() }),
  steps: (steps) =>
    steps
      .open('session', ({ input }) => input.peer)
      .sendAndReceive('answer', z.string(), ({ session }) => ({ session, payload: 'Well?' })),
});

/** Waits for an event that never comes, so the one who asks has nothing left to send. */
const ponder = defineResponder({
  flow: ask,
  steps: (steps) =>
    steps
      .receive('question', z.string(), ({ session }) => session)
      .invoke('idea', waitForEvent('idea', z.object({})), () => ({})),
});

const apps = [cash, defineApp({ flows: [ask], responders: [ponder] })];

/** Enough that both of the asker's workers all but surely have some. */
const QUESTIONS = 8;

describe.skipIf(skipsPostgres() || skipWithoutNats)('two workers over NATS whose schema is lost', () => {
  const postgres = sharedPostgres();

  it("get their coins back and spend them, and a peer's flows stop waiting for them", async () => {
    const nats = await broker();
    const start = async (party: PartyName) => {
      const storage = postgresStorage({ url: postgres.url, schema: party, workers: true });
      const parts = { storage, transport: natsTransport({ servers: nats.addresses }), logger: silent };
      const node = await createNode({ identity: identities[party], network, apps, ...parts });
      onTestFinished(() => node.stop());
      return node;
    };
    const startTwo = async (party: PartyName) => {
      const workers = await Promise.all([start(party), start(party)]);
      const shards = `SELECT count(lease)::int FROM ${party}.shards GROUP BY lease`;
      await eventually(async () => expect(await postgres.column(shards)).toEqual([32, 32]));
      return workers;
    };
    const pay = async (payer: Node, to: string, pounds: number) =>
      (await payer.start(payCash, { to, issuer: 'Bolt', ...money(pounds) })).result;

    const [lost, bolts] = await Promise.all([startTwo('acme'), startTwo('bolt'), start('notary')]);
    for (const to of ['Acme', 'Bolt']) await (await bolts[0].start(issueCash, { to, ...money(100) })).result;
    for (const index of [0, 1, 0, 1]) await Promise.all([pay(lost[index], 'Bolt', 3), pay(bolts[index], 'Acme', 8)]);
    const before = await coinsOf(lost[0]);
    const questions = await Promise.all(
      Array.from({ length: QUESTIONS }, (_, index) => bolts[index % 2].start(ask, { peer: 'Acme' })),
    );
    await eventually(async () => {
      const { flows } = await lost[0].flows.list({ name: 'quiz.ask.responder' });
      expect(flows).toMatchObject(Array(QUESTIONS).fill({ waits: [{ for: 'event' }] }));
      expect(await postgres.column('SELECT line FROM bolt.outbox')).toEqual([]);
    });

    await Promise.all(lost.map((worker) => worker.stop()));
    await postgres.run('DROP SCHEMA acme CASCADE');
    const storage = postgresStorage({ url: postgres.url, schema: 'acme' });
    await prepareRecovery({ party: identities.acme.party, networkId: network.id, storage, apps, logger: silent });
    const workers = await startTwo('acme');

    for (const { result } of questions) expect(await failureOf(result)).toMatchObject({ code: 'SESSION_FORGOTTEN' });
    for (const worker of workers) {
      await eventually(async () => expect(await worker.recovery.status()).toMatchObject({ state: 'recovered' }));
      expect(await balanceOf(worker)).toBe(120);
      expect(await coinsOf(worker)).toEqual(before);
      expect(outcomesOf(await worker.reconcile())).toEqual({ Bolt: 'agrees', Notary: 'agrees' });
    }
    expect((await workers[0].flows.list({ name: 'partiture.recover' })).flows).toHaveLength(1);

    for (const worker of workers) await pay(worker, 'Bolt', 60);
    expect([await balanceOf(workers[0]), await balanceOf(bolts[0])]).toEqual([0, 200]);
    for (const worker of bolts)
      expect(await worker.reconcile({ peer: 'Acme' })).toMatchObject([{ outcome: 'agrees', received: 0, sent: 0 }]);
  });
});
