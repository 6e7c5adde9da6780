export type { PostgresOptions } from '../storage/postgres/options.js';
export { postgresStorage } from '../storage/postgres/storage.js';
