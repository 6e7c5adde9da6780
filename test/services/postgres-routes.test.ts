import pg from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { postgresStorage } from '../../src/postgres/index.js';
import { flow, open } from '../storage/suite/fixtures.js';
import { failureOf } from '../support.js';
import { skipsPgBouncer, startPgBouncer } from './pgbouncer.js';
import { sharedPostgres } from './postgres-fixtures.js';
import { skipsPostgres, startPostgres } from './postgres-server.js';

describe.skipIf(skipsPostgres() || skipsPgBouncer())('behind PgBouncer', () => {
  const postgres = sharedPostgres();

  it.each([
    ['transaction', 0],
    ['transaction', 1],
    ['statement', 0],
  ])('%s mode is refused, and nothing is left behind (round robin: %i)', async (pool_mode, server_round_robin) => {
    const { url } = await startPgBouncer(postgres.url, { pool_mode, server_round_robin });
    const pool = new pg.Pool({ connectionString: url });
    const paths = () =>
      Promise.all([1, 2, 3, 4].map(() => pool.query("SELECT current_setting('search_path') AS path, pg_sleep(0.05)")));
    await paths();
    const schemas = [false, true].map((workers) => ({ schema: postgres.newSchema(), workers }));
    const failures = schemas.map((rest) => failureOf(open(() => postgresStorage({ url, ...rest }))));
    const refusal = { code: 'STORAGE_UNSUPPORTED', message: expect.stringContaining('pool_mode = session') };
    expect(await Promise.all(failures)).toMatchObject([refusal, refusal]);
    expect((await paths()).map(({ rows }) => rows[0].path)).toEqual(Array(4).fill('"$user", public'));
    await pool.end();
    expect(await postgres.column(`SELECT nspname FROM pg_namespace WHERE nspname = '${schemas[0].schema}'`)).toEqual(
      [],
    );
  });

  it('session mode works, and no write strays if the mode changes under running nodes', async () => {
    const bouncer = await startPgBouncer(postgres.url, { pool_mode: 'session', admin_users: 'postgres' });
    const schemas = [postgres.newSchema(), postgres.newSchema()];
    const nodes = await Promise.all(schemas.map((schema) => open(() => postgresStorage({ url: bouncer.url, schema }))));
    const write = (round: number) =>
      nodes.map(({ commit }, at) => commit({ flows: [flow(`${schemas[at]} ${round}`)] }));
    await Promise.all(write(0));
    await bouncer.command("SET pool_mode = 'transaction'");
    const outcomes: PromiseSettledResult<void>[] = [];
    for (let round = 1; round < 6; round++) outcomes.push(...(await Promise.allSettled(write(round))));
    const codes = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? outcome.reason.code : []));
    expect(new Set(codes)).toEqual(new Set(['STORAGE_UNAVAILABLE']));
    for (const schema of schemas)
      expect(await postgres.column(`SELECT DISTINCT split_part(id, ' ', 1) FROM ${schema}.flows`)).toEqual([schema]);
  });
});

it.skipIf(skipsPostgres())('PostgreSQL is reached by each form of URL for a Unix socket', async () => {
  const server = await startPostgres({ unix_socket_directories: '.', fsync: 'off' });
  onTestFinished(() => server.stop());
  const { folder, port } = server;
  const urls = [
    `postgres://postgres@/postgres?host=${folder}&port=${port}`,
    `postgresql://postgres:s%40cret@:${port}/postgres?host=${folder}`,
    `postgres://postgres@?host=${folder}&port=${port}`,
    `postgres:///postgres?host=${folder}&port=${port}&user=postgres`,
    `postgres://postgres@${encodeURIComponent(folder)}:${port}/postgres`,
    `socket://postgres@${folder}?db=postgres&port=${port}`,
  ];
  for (const [index, url] of urls.entries()) {
    const connect = () => postgresStorage({ url, schema: `node${index}` });
    await (await open(connect)).commit({ flows: [flow('a')] });
  }
  const overTcp = "SELECT pid FROM pg_stat_activity WHERE application_name LIKE 'partiture-%' AND client_port <> -1";
  expect(await server.query(overTcp)).toEqual([]);
  const { message } = await failureOf(open(() => postgresStorage({ url: urls[1], schema: 'node1' })));
  expect(message).toContain(`The database ${folder}/postgres (schema node1) is in use`);
});
