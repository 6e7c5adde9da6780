import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, it, onTestFinished } from 'vitest';
import { txIdOf } from '../../src/index.js';
import type { Storage } from '../../src/node/ports/storage.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { expectSameEnding } from '../formats/ending.js';
import {
  NODES,
  opened,
  readFolders,
  releaseFile,
  RELEASES,
  stateTypesOf,
  unpack,
  type Folder,
} from '../formats/folders.js';
import { scratchFolder } from '../support.js';
import { sharedPostgres } from './postgres-fixtures.js';
import { skipsPostgres } from './postgres-server.js';

const ALL = { limit: 10_000 };

/** What a node that starts on it would be told. `spent` are refs that a notary may have seen. */
async function answersOf(storage: Storage, folder: Folder, spent: string[]) {
  const flows = [];
  for (const { id } of await storage.listFlows({}, ALL)) {
    const [row] = await storage.loadFlows([id]);
    const blobs = await storage.loadBlobs(id, ['parts:0', 'parts:1']);
    flows.push({ row, blobs, history: (await storage.loadHistory(id)).sort() });
  }
  const outbox = [];
  for (const { peer } of (await storage.outboxSizes()).sort((a, b) => a.peer.localeCompare(b.peer)))
    outbox.push(await storage.loadOutbox(peer, { ...ALL, afterId: 0, maxBytes: 2 ** 30 }));
  const states = [];
  for (const { name: type } of stateTypesOf(folder))
    states.push(
      ...(await storage.queryStates({ type, status: 'all', tags: [] }, { ...ALL, sort: [], newestFirst: false })),
    );
  const ids = [...new Set(states.map(({ ref }) => txIdOf(ref)))];
  const keys = [...new Set(JSON.stringify(states).match(/[0-9a-f]{64}/g))];
  const byKey = (rows) => new Map(rows.map((row) => [row.certificate.key, row]));
  const claims = spent.map((ref) => ({
    txId: 'f'.repeat(64),
    inputs: [ref],
    references: [],
    timing: 'early' as const,
  }));
  return {
    flows,
    outbox,
    states,
    transactions: await storage.loadTransactions(ids),
    keys: byKey(await storage.loadKeys(keys)),
    schedules: await storage.listSchedules(ALL),
    wakeTimes: await storage.wakeTimes(ALL),
    verdicts: await storage.claim(claims),
  };
}

describe.skipIf(skipsPostgres()).each(RELEASES)('what %s stored in PostgreSQL', (release) => {
  const postgres = sharedPostgres();

  const schemaOf = ({ name }: Folder) =>
    postgresStorage({ url: postgres.url, schema: name, mustExist: true, markFile: join(scratchFolder(), 'mark') });

  /** Restores the release's dump, and gives the folders of its nodes. */
  async function restore(): Promise<Folder[]> {
    await postgres.run(`DROP SCHEMA IF EXISTS ${NODES.join()} CASCADE`);
    await postgres.run(gunzipSync(readFileSync(releaseFile(release, 'postgres.sql.gz'))).toString());
    const network = scratchFolder();
    unpack(release, network);
    return readFolders(release, network);
  }

  it('goes on to the same end as on SQLite', async () => {
    const folders = (await restore()).map((folder) => ({ ...folder, storage: async () => schemaOf(folder) }));
    await expectSameEnding(release, folders);
    expect(await postgres.column(`SELECT name FROM acme.flows WHERE status IN ('running', 'held')`)).toEqual([]);
  });

  it('opens, and holds all that its SQLite files do', async () => {
    const all = [];
    for (const folder of await restore()) {
      const file = await opened(folder, await folder.storage());
      const schema = await opened(folder, schemaOf(folder));
      onTestFinished(async () => void (await Promise.all([file.close(), schema.close()])));
      const spent = all[0]?.states.filter(({ consumed }) => consumed).map(({ ref }) => ref) ?? [];
      all.push(await answersOf(schema, folder, spent));
      expect(all.at(-1)).toEqual(await answersOf(file, folder, spent));
    }
    const [acme, , notary] = all;
    for (const part of [acme.flows, acme.outbox, acme.states, acme.schedules, [...acme.keys]])
      expect(part).not.toEqual([]);
    expect(notary.verdicts).toContainEqual(expect.objectContaining({ outcome: 'conflict' }));
  });
});
