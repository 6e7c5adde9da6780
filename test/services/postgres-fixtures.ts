import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { PostgresProxy } from './postgres-proxy.js';
import { startPostgres, type PostgresServer } from './postgres-server.js';

export const silent = { info() {}, warn() {}, error() {} };

/** One server for the tests of a `describe`. Each takes schemas of its own. */
export function sharedPostgres() {
  let server: PostgresServer;
  let schemas = 0;
  beforeAll(async () => void (server = await startPostgres({ fsync: 'off', max_connections: 200 })));
  afterAll(() => server?.stop());
  return {
    get url() {
      return server.url;
    },
    newSchema: () => `node${++schemas}`,
    run: (sql: string) => server.query(sql),
    column: async (sql: string) => (await server.query(sql)).map((row) => Object.values(row)[0]),
    async proxy() {
      const proxy = await new PostgresProxy(server.port).start();
      onTestFinished(() => proxy.stop());
      return proxy;
    },
  };
}
