import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFailed, onTestFinished } from 'vitest';
import type { PartyName } from './consortium.js';
import { broker, eventually } from './nats-fixtures.js';
import { skipWithoutNats } from './nats-server.js';
import { COIN_MINOR_UNITS, Payments } from './payments.js';
import { skipsPostgres, startPostgres } from './postgres-server.js';

const COINS_EACH = 4;
const CALLERS = 24;

async function consortium(natsServers: number) {
  const [postgres, nats] = await Promise.all([startPostgres(), broker({ size: natsServers })]);
  const payments = new Payments({ url: postgres.url, servers: nats.addresses, leaseMs: 3_000 }, 2);
  onTestFinished(() => payments.stop().finally(() => postgres.stop()));
  onTestFailed(() => payments.all.forEach(({ settings, log }) => console.error(settings.party, log.slice(-3_000))));
  await payments.start(COINS_EACH);

  const column = async (sql: string) => (await postgres.query(sql)).map((row) => Object.values(row)[0]);
  const shardsAre = (party: PartyName, counts: number[]) =>
    eventually(async () =>
      expect(await column(`SELECT count(lease)::int FROM ${party}.shards GROUP BY lease`)).toEqual(counts),
    );

  /** Makes payments, and has the fault strike while some are under way. */
  async function during(count: number, fault: () => Promise<void>) {
    const before = payments.ended.length;
    const strike = async () => {
      while (payments.ended.length < before + count / 5) await sleep(10);
      await fault();
    };
    await Promise.all([payments.pay(count, CALLERS), strike()]);
  }

  async function kill(party: PartyName) {
    await shardsAre(party, [32, 32]);
    await payments.workers[party][0]!.kill();
    await shardsAre(party, [64]);
    await payments.workers[party][0]!.start();
  }

  async function freeze(party: PartyName) {
    await shardsAre(party, [32, 32]);
    payments.workers[party][1]!.signal('SIGSTOP');
    await shardsAre(party, [64]);
    // The other worker gets ahead, so that all which the frozen one has in memory is stale.
    await sleep(1_000);
    payments.workers[party][1]!.signal('SIGCONT');
  }

  async function audit(count: number) {
    for (const party of ['acme', 'bolt', 'notary'] as const) {
      await shardsAre(party, [32, 32]);
      const leftovers = `SELECT name || ' ' || status FROM ${party}.flows WHERE retain_from IS NULL
        UNION ALL SELECT line FROM ${party}.outbox UNION ALL SELECT 'lock ' || ref FROM ${party}.locks`;
      await eventually(async () => expect(await column(leftovers)).toEqual([]));
    }

    // Each accepted flow ended once.
    const { ended } = payments;
    expect(ended).toHaveLength(count);
    expect(ended.filter(({ status }) => status !== 'completed')).toEqual([]);
    const flows = (party: string) => `SELECT id || status FROM ${party}.flows WHERE name = 'cash.pay'`;
    expect((await column(`${flows('acme')} UNION ALL ${flows('bolt')}`)).sort()).toEqual(
      ended.map(({ id, status }) => id + status).sort(),
    );

    // The vaults agree with each other and with the notary, and no coin was spent twice.
    const moves = async (party: string) =>
      (await postgres.query<{ id: string; text: string }>(`SELECT id, text FROM ${party}.transactions ORDER BY id`))
        .map(({ id, text }) => ({ id, inputs: JSON.parse(text).tx.inputs as string[] }))
        .filter(({ inputs }) => inputs?.length > 0);
    const recorded = await moves('acme');
    expect(recorded).toHaveLength(count);
    expect(await moves('bolt')).toEqual(recorded);
    const spent = recorded.flatMap(({ id, inputs }) => inputs.map((ref) => `${ref} ${id}`)).sort();
    expect(new Set(recorded.flatMap(({ inputs }) => inputs)).size).toBe(spent.length);
    expect((await column("SELECT ref || ' ' || consumed_by FROM notary.notary_spent")).sort()).toEqual(spent);

    // Each balance is what the callers were told, so the total is what was issued.
    for (const party of ['acme', 'bolt'] as const) {
      const gained = ended.reduce((sum, { payer, minorUnits }) => sum + (payer === party ? -1 : 1) * minorUnits, 0);
      for (const worker of payments.workers[party])
        expect(await worker.ask('balance')).toBe(COINS_EACH * COIN_MINOR_UNITS + gained);
    }
  }

  return { postgres, nats, payments, during, kill, freeze, audit };
}

describe.skipIf(skipsPostgres() || skipWithoutNats)('two workers for each of two parties and the notary', () => {
  it('make 1,000 payments while workers are killed and frozen and both servers restart', async () => {
    const { postgres, nats, payments, during, kill, freeze, audit } = await consortium(1);
    const faults = [
      () => kill('acme'),
      () => freeze('notary'),
      () => postgres.crash().then(() => postgres.start()),
      () => freeze('acme'),
      () => kill('notary'),
      () => nats.servers[0]!.restart({ loseData: true }),
      () => kill('bolt'),
      () => freeze('bolt'),
    ];
    for (const fault of faults) await during(1_000 / faults.length, fault);
    await audit(1_000);
    for (const workers of Object.values(payments.workers)) expect(workers[1]!.log).toContain('has lost its flows');
  }, 900_000);

  it('go on paying when one of three JetStream servers is killed', async () => {
    const { nats, payments, during, audit } = await consortium(3);
    const client = await nats.client();
    const [stream] = await client.manager.streams.list().next();
    await client.connection.close();
    await during(100, () => nats.servers.find(({ name }) => name === stream!.cluster!.leader)!.kill());
    await payments.pay(20, CALLERS);
    await audit(120);
  }, 600_000);
});
