import { afterAll, beforeAll, describe } from 'vitest';
import { postgresStorage } from '../../src/postgres/index.js';
import { storageSuite } from '../storage/suite/index.js';
import { skipsPostgres, startPostgres, type PostgresServer } from './postgres-server.js';

describe.skipIf(skipsPostgres())('PostgreSQL', () => {
  let server: PostgresServer;
  let schemas = 0;
  beforeAll(async () => {
    server = await startPostgres({ fsync: 'off', max_connections: 300 });
    // Its collation orders text as a dictionary does, which the storage must not.
    await server.query("CREATE DATABASE english TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'");
  });
  afterAll(() => server?.stop());

  storageSuite(() => {
    const schema = `node${++schemas}`;
    return () => postgresStorage({ url: server.url.replace(/postgres$/, 'english'), schema });
  });
});
