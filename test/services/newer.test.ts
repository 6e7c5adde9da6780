import { describe, expect, it } from 'vitest';
import { postgresStorage } from '../../src/postgres/index.js';
import { Sealer } from '../../src/transport/nats/sealing/sealer.js';
import { Subjects } from '../../src/transport/nats/subjects.js';
import { acme, bolt } from '../ledger/fixtures.js';
import { flow, open } from '../storage/suite/fixtures.js';
import { failureOf } from '../support.js';
import { mapOf, memberOf } from '../transport/cluster.js';
import { broker } from './nats-fixtures.js';
import { skipWithoutNats } from './nats-server.js';
import { sharedPostgres } from './postgres-fixtures.js';
import { skipsPostgres } from './postgres-server.js';

describe.skipIf(skipsPostgres())('a PostgreSQL schema from a later release', () => {
  const postgres = sharedPostgres();

  it('is refused, and stays as it was', async () => {
    const schema = postgres.newSchema();
    const opening = () => open(() => postgresStorage({ url: postgres.url, schema }));
    const { storage, commit } = await opening();
    await commit({ flows: [flow('waiting')] });
    await storage.close();
    await postgres.column(`UPDATE ${schema}.owner SET schema_version = 999`);
    const relations = `SELECT relname FROM pg_class WHERE relnamespace = '${schema}'::regnamespace ORDER BY 1`;
    const rowsOf = (table: string) => `SELECT xmin || ' ' || each::text FROM ${schema}.${table} each`;
    const contents = () => Promise.all([relations, rowsOf('owner'), rowsOf('flows')].map(postgres.column));
    const before = await contents();
    expect(await failureOf(opening())).toMatchObject({
      code: 'STORAGE_TOO_NEW',
      message: expect.stringMatching(/has schema version 999.*Upgrade/),
    });
    expect(await contents()).toEqual(before);
  });
});

describe.skipIf(skipWithoutNats)('a NATS message from a later release', () => {
  it('is logged, and does not reach the node', async () => {
    const nats = await broker();
    const [a, b] = [await nats.join(acme), await nats.join(bolt)];
    const { connection } = await nats.client();
    const subject = new Subjects('test-net').of('in', b.key, a.key);
    const message = new Sealer(acme, mapOf(memberOf(acme), memberOf(bolt))).seal(b.key, 'frame', Buffer.from('later'));
    await connection.request(subject, message.with(0, 2));
    expect(JSON.stringify(await b.logged('MESSAGE_REJECTED'))).toContain('upgrade this node');
    expect(b.frames).toEqual([]);
    await connection.request(subject, message);
    await b.until(() => b.frames.length);
  });
});
