import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { postgresStorage } from '../../../src/postgres/index.js';
import { migrateToPostgres } from '../../../src/storage/migration/migrate.js';
import { findBinaries, startPostgres } from '../../services/postgres-server.js';
import { opened, ownerOf, readFolders, releaseFile, unpack } from '../folders.js';

/** Moves a copy of the release's nodes to PostgreSQL, a schema each, and keeps its dump. */
export async function dumpOnPostgres(release: string, copy: string): Promise<void> {
  unpack(release, copy);
  const server = await startPostgres();
  try {
    for (const folder of await readFolders(release, copy)) {
      const to = { url: server.url, schema: folder.name };
      const from = { file: join(copy, folder.name, 'data/node.db'), owner: ownerOf(folder) };
      await migrateToPostgres(from, to, async () => undefined);
      // Opening makes the indexes that the states declare.
      await (await opened(folder, postgresStorage(to))).close();
    }
    const flags = ['--no-owner', '--rows-per-insert=100', server.url];
    const dump = execFileSync(join(findBinaries(), 'pg_dump'), flags, { encoding: 'utf8', maxBuffer: 2 ** 28 });
    // Only psql understands these lines.
    const sql = dump.replace(/^\\(un)?restrict .*$/gm, '');
    writeFileSync(releaseFile(release, 'postgres.sql.gz'), gzipSync(sql, { level: 9 }));
  } finally {
    await server.stop();
  }
}
