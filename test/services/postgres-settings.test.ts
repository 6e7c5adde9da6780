import { chownSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { postgresStorage, type PostgresOptions } from '../../src/postgres/index.js';
import { Database } from '../../src/storage/postgres/database.js';
import { settingsOf } from '../../src/storage/postgres/options.js';
import { flow, open } from '../storage/suite/fixtures.js';
import { failureOf } from '../support.js';
import { selfSigned } from './certificate.js';
import { eventually } from './nats-fixtures.js';
import { skipsPostgres, startPostgres } from './postgres-server.js';

const UNAVAILABLE = { code: 'STORAGE_UNAVAILABLE' };

/** A server for one test, which may change all of its settings. */
async function ownServer() {
  const server = await startPostgres({ fsync: 'off' });
  onTestFinished(() => server.stop());
  const column = async (sql: string) => (await server.query(sql)).map((row) => Object.values(row)[0]);
  return {
    ...server,
    column,
    node: (options?: Partial<PostgresOptions>) => open(() => postgresStorage({ url: server.url, ...options })),
    /** The connections of a node, for any SQL. */
    async database(options?: Partial<PostgresOptions>) {
      await (await open(() => postgresStorage({ url: server.url }))).storage.close();
      const database = new Database(settingsOf({ url: server.url, ...options }));
      onTestFinished(() => database.close());
      return database;
    },
    /** Changes a setting for all connections, old and new. */
    async set(name: string, value: string) {
      await column(`ALTER SYSTEM SET ${name} = '${value}'`);
      await column('SELECT pg_reload_conf()');
      await eventually(async () => expect(await column(`SHOW ${name}`)).toEqual([value]));
    },
    write(name: string, text: string) {
      const { uid, gid } = statSync(server.folder);
      writeFileSync(join(server.folder, name), text, { mode: 0o600 });
      chownSync(join(server.folder, name), uid, gid);
    },
  };
}

describe.skipIf(skipsPostgres())("PostgreSQL's own settings", () => {
  it('waits for the disk and the standby whatever the server says, now or later', async () => {
    const server = await ownServer();
    const mode = async (database: Database) => (await database.write({ sql: 'SHOW synchronous_commit' }))[0];
    for (const [before, kept] of [
      ['on', 'on'],
      ['off', 'on'],
      ['local', 'on'],
      ['remote_apply', 'remote_apply'],
    ] as const) {
      await server.set('synchronous_commit', before);
      const database = await server.database();
      expect(await mode(database)).toEqual({ synchronous_commit: kept });
      await server.set('synchronous_commit', 'off');
      expect(await mode(database)).toEqual({ synchronous_commit: kept });
      await database.close();
    }
  });

  it.each(['terminate', 'cancel'])('shows no commit that its standby lacks, after a %s', async (signal) => {
    const server = await ownServer();
    const { storage, commit } = await server.node();
    const waiting = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
    const someoneWaits = () =>
      eventually(async () => expect(await server.column(`SELECT pid ${waiting}`)).not.toEqual([]));
    await storage.loadFlows(['a']);
    await server.set('synchronous_standby_names', 'absent');
    const failure = failureOf(commit({ flows: [flow('a')] }));
    await someoneWaits();
    await server.column(`SELECT pg_${signal}_backend(pid) ${waiting}`);
    expect(await failure).toMatchObject(UNAVAILABLE);
    expect(await server.column('SELECT id FROM partiture.flows')).toEqual(['a']);
    const reading = storage.loadFlows(['a']);
    expect(await Promise.race([reading, someoneWaits().then(() => 'waits')])).toBe('waits');
    await server.set('synchronous_standby_names', '');
    expect(await reading).toMatchObject([{ id: 'a' }]);
  });

  it('reads nothing from a standby', async () => {
    const server = await ownServer();
    const database = await server.database();
    await server.crash();
    server.write('standby.signal', '');
    await server.start();
    await expect(database.connect('lookups')).rejects.toThrow('standby');
    expect(await failureOf(database.lookUp('SELECT 1'))).toMatchObject(UNAVAILABLE);
  });

  it('takes a closed database, and any error that ends the connection, for a passing fault', async () => {
    const server = await ownServer();
    await server.column('CREATE DATABASE ledger');
    await server.column('CREATE ROLE acme LOGIN');
    await server.column('GRANT CREATE ON DATABASE ledger TO acme');
    const { commit } = await server.node({ url: `postgres://acme@127.0.0.1:${server.port}/ledger` });
    for (const [shut, reopen, state] of [
      ['ALTER DATABASE ledger ALLOW_CONNECTIONS false', 'ALTER DATABASE ledger ALLOW_CONNECTIONS true', '55000'],
      ['REVOKE CONNECT ON DATABASE ledger FROM PUBLIC', 'GRANT CONNECT ON DATABASE ledger TO PUBLIC', '42501'],
    ] as const) {
      await server.column(shut);
      await server.column("SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = 'ledger'");
      await failureOf(commit({ flows: [flow('a')] }));
      const message = expect.stringContaining(state);
      expect(await failureOf(commit({ flows: [flow('a')] }))).toMatchObject({ ...UNAVAILABLE, message });
      await server.column(reopen);
      await commit({ flows: [flow(state)] });
    }
    const database = await server.database();
    expect(await failureOf(database.query('SELECT 1 / 0'))).toMatchObject({ code: 'STORAGE_FAILED' });
    await database.query('SET exit_on_error = on');
    expect(await failureOf(database.query('SELECT 1 / 0'))).toMatchObject(UNAVAILABLE);
  });

  it("goes by its own time limit, and not by the server's", async () => {
    const server = await ownServer();
    const limits = ['idle_in_transaction_session_timeout', 'idle_session_timeout', 'lock_timeout', 'statement_timeout'];
    for (const name of limits) await server.set(name, '7min');
    const database = await server.database({ timeoutMs: 45_000 });
    const sql = `SELECT setting FROM pg_settings WHERE name = ANY ('{${limits.join()}}') ORDER BY name`;
    expect(await database.write({ sql })).toEqual(['0', '0', '0', '45000'].map((setting) => ({ setting })));
  });

  it('leaves no query running that it has given up on', async () => {
    const server = await ownServer();
    const database = await server.database({ timeoutMs: 1_000 });
    expect(await failureOf(database.query('SELECT pg_sleep(600)'))).toMatchObject(UNAVAILABLE);
    const sleepers = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
    await eventually(async () => expect(await server.column(sleepers)).toEqual([]));
  });

  it('refuses a statement that the server would answer by hanging up', async () => {
    const database = await (await ownServer()).database();
    const huge = { sql: 'SELECT length($1::bytea)', values: [Buffer.allocUnsafe(2 ** 30)] };
    expect(await failureOf(database.write(huge))).toMatchObject({ code: 'LIMIT_EXCEEDED' });
  });

  it('uses the option tls beside sslmode, and refuses a URL that would overrule it', async () => {
    const server = await ownServer();
    const { cert, key } = selfSigned('IP:127.0.0.1');
    server.write('server.crt', cert);
    server.write('server.key', key);
    server.write('pg_hba.conf', 'hostssl all all all trust clientcert=verify-ca\nhost all all all trust');
    await server.set('ssl_ca_file', 'server.crt');
    await server.set('ssl', 'on');
    const url = `${server.url}?sslmode=verify-full`;
    expect(await failureOf(server.node({ url, tls: { cert, key } }))).toMatchObject(UNAVAILABLE);
    const { commit } = await server.node({ url, tls: Object.freeze({ ca: cert, cert, key }) });
    await commit({ flows: [flow('a')] });
    expect(await server.column('SELECT DISTINCT client_dn FROM pg_stat_ssl WHERE ssl')).toEqual(['/CN=test']);
    for (const query of ['sslmode=disable', 'sslrootcert=ca.pem', 'ssl=true'])
      expect(() => postgresStorage({ url: `${server.url}?${query}`, tls: { ca: cert } })).toThrow('would overrule');
  });
});
