import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { clientOf, freePorts, json, partiture, Processes, root } from '../cli/processes.js';
import { scratchFolder } from '../support.js';
import { broker, eventually } from './nats-fixtures.js';
import { skipWithoutNats } from './nats-server.js';
import { sharedPostgres } from './postgres-fixtures.js';
import { skipsPostgres } from './postgres-server.js';

const configIn = (dir: string) => JSON.parse(fs.readFileSync(path.join(dir, 'config.json'), 'utf8'));

function configure(dir: string, changes: object) {
  fs.writeFileSync(path.join(dir, 'config.json'), JSON.stringify({ ...configIn(dir), ...changes }));
}

describe.skipIf(skipsPostgres() || skipWithoutNats)('the command line', () => {
  const postgres = sharedPostgres();

  it('moves nodes with a waiting flow to PostgreSQL and NATS, where two workers finish it', async () => {
    const [folder, processes] = [scratchFolder(), new Processes()];
    const nats = await broker({ config: 'authorization { user: member, password: sesame }' });
    onTestFinished(() => processes.endAll());
    const nodes = await processes.bootstrap(folder, path.join(root, 'test/cli/parcel-app.js'), ['Acme', 'Bolt']);
    const [acme, bolt, notary] = nodes;
    const refusal = async (...args: string[]) => JSON.parse((await partiture(...args, '--json')).stdout).error.code;
    const migrateAcme = (url: string, schema = 'acme') => ['migrate', url, '--schema', schema, '--dir', acme.dir];

    const before = await Promise.all(nodes.map(({ dir }) => processes.start(dir)));
    const first = clientOf(acme);
    onTestFinished(() => first.close());
    const post = (client, label: string) => client.start('parcel.send', { label, to: 'Bolt' }, { clientId: label });
    const atGate = (run) => eventually(async () => expect((await run.info()).waits).toMatchObject([{ for: 'event' }]));
    const waiting = await post(first, 'old');
    await atGate(waiting);
    expect(await refusal(...migrateAcme(postgres.url))).toBe('STORAGE_IN_USE');
    await Promise.all(before.map((node) => node.stop()));

    await json('migrate', postgres.url, '--schema', 'notary', '--dir', notary.dir);
    expect(await refusal(...migrateAcme('ledger'))).toBe('CONFIG_INVALID');
    expect(await refusal(...migrateAcme(`${postgres.url}_missing`))).toBe('STORAGE_UNAVAILABLE');
    expect(await refusal(...migrateAcme(postgres.url, 'notary'))).toBe('STORAGE_OWNER_MISMATCH');
    expect(configIn(acme.dir).storage.kind).toBe('sqlite');
    expect(await json(...migrateAcme(postgres.url))).toMatchObject({ unfinishedFlows: 1, rows: { transactions: 1 } });
    expect(fs.readdirSync(path.join(acme.dir, 'data')).sort()).toEqual(['network-map.json', 'node.db.migrated']);
    expect(fs.statSync(path.join(acme.dir, 'config.json')).mode & 0o077).toBe(0);
    expect(await refusal(...migrateAcme(postgres.url))).toBe('CONFIG_INVALID');

    const storage = { ...configIn(acme.dir).storage, workers: true };
    const failedStart = async () => (await processes.spawn(['start', acme.dir]).ended).stderr;
    configure(acme.dir, { storage });
    expect(await failedStart()).toContain('Workers share their messages through NATS');
    const credentials = { user: 'member', passwordFile: 'broker.password' };
    for (const { dir } of nodes) {
      fs.writeFileSync(path.join(dir, credentials.passwordFile), 'sesame\n');
      configure(dir, { transport: { kind: 'nats', servers: nats.addresses, credentials } });
    }
    configure(acme.dir, { storage: { ...storage, schema: 'mistyped' } });
    expect(await failedStart()).toContain('This node has run before');
    configure(acme.dir, { storage });

    const [twin, listen] = [`${acme.dir}-2`, `127.0.0.1:${await freePorts(1)}`];
    fs.cpSync(acme.dir, twin, { recursive: true });
    configure(twin, { api: { listen } });
    const [worker] = await Promise.all([acme.dir, twin, bolt.dir, notary.dir].map((dir) => processes.start(dir)));
    const second = clientOf({ ...acme, api: `http://${listen}` });
    onTestFinished(() => second.close());

    // Each worker is given the event for one flow, and the other streams that flow's progress.
    const fresh = await post(first, 'new');
    expect((await post(second, 'old')).id).toBe(waiting.id);
    await atGate(fresh);
    await first.drain();
    const drain = () => second.connection.json('GET', '/drain');
    await eventually(async () => expect(await drain()).toMatchObject({ state: 'draining', running: 2 }));
    for (const [{ id }, sender, follower] of [
      [waiting, first, second],
      [fresh, second, first],
    ]) {
      const steps: string[] = [];
      for await (const { path, status } of (await follower.flows.get(id)).progress) {
        steps.push(`${path.join('/')} ${status}`);
        if (steps.at(-1) === 'go current') await (await sender.flows.get(id)).send({ type: 'go' });
      }
      expect(steps).toContain('delivered done');
    }
    await eventually(async () => expect(await drain()).toMatchObject({ state: 'drained', running: 0 }));

    expect((await worker.stop()).code).toBe(0);
    for (const dir of [twin, bolt.dir]) {
      const { states } = await json('vault', 'query', 'parcel.Parcel', '--dir', dir);
      expect(states.map(({ data }) => `${data.label} ${data.delivered}`)).toEqual(['old true', 'new true']);
    }
    expect(await postgres.column('SELECT count(*)::int FROM notary.notary_spent')).toEqual([2]);
    expect(await refusal('backup', path.join(folder, 'copy'), '--dir', twin)).toBe('BACKUP_UNSUPPORTED');
  }, 300_000);
});
