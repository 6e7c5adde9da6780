import { rename } from 'node:fs/promises';
import { PartitureError } from '../../base/errors.js';
import { verifyNodeFile } from '../../ledger/network/node-file.js';
import type { Migrated } from '../../storage/migration/migrate.js';
import { readJsonFile } from '../files/json-file.js';
import { FILES, type NodeDir } from './config.js';
import { writeJson } from './create.js';
import { needingPg } from './parts.js';

/** Moves a stopped node from SQLite to PostgreSQL, and changes its configuration to match. */
export async function migrate(
  { config, file, pin }: NodeDir,
  to: { readonly url: string; readonly schema?: string },
): Promise<Migrated & { retired: string }> {
  if (config.storage.kind !== 'sqlite')
    throw new PartitureError('CONFIG_INVALID', 'This node is on PostgreSQL already. Move it with pg_dump.');
  const database = file(config.storage.file);
  const { party } = verifyNodeFile(await readJsonFile(file(FILES.nodeFile)), pin.networkId);
  const { migrateToPostgres } = await needingPg(import('../../storage/migration/migrate.js'));
  const migrated = await migrateToPostgres({ file: database, owner: { ...party, networkId: pin.networkId } }, to, () =>
    // The URL may hold a password.
    writeJson(file(FILES.config), { ...config, storage: { kind: 'postgres', ...to } }, 0o600),
  );
  // A node that ran from both copies could spend, or notarise, each state twice.
  const retired = `${database}.migrated`;
  await rename(database, retired);
  return { ...migrated, retired };
}
