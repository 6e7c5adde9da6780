import { statSync } from 'node:fs';
import path from 'node:path';
import { organisationOf, sqliteStorage, type App, type LocalNetwork, type Party } from '../../src/index.js';
import { localMembers, startMembers } from '../../src/local/network.js';
import type { Storage } from '../../src/node/ports/storage.js';
import { MemoryNetwork } from '../../src/transport/memory.js';
import { app } from '../workload.js';

export const [folder = ''] = process.argv.slice(2);

export const members = localMembers({ parties: ['Acme', 'Bolt', 'Cove', 'Dune'] }, new Uint8Array(32));

export function fileOf(dir: string, party: Party): string {
  return path.join(folder, dir, `${organisationOf(party)}.db`);
}

export function bytesStored(dir: string): number {
  return members.reduce((sum, { party }) => sum + statSync(fileOf(dir, party)).size, 0);
}

interface Variation {
  /** Installed beside the workload. */
  readonly more?: App;
  readonly history?: false;
  readonly wrap?: (storage: Storage) => Storage;
}

/** Nodes on SQLite files in a folder of their own. */
export function networkIn(
  dir: string,
  { more, history, wrap = (storage) => storage }: Variation = {},
): Promise<LocalNetwork> {
  const wires = new MemoryNetwork();
  return startMembers(members, { apps: more ? [app, more] : [app], history }, (party) => ({
    storage: wrap(sqliteStorage({ file: fileOf(dir, party) })),
    transport: wires.transport(),
  }));
}

export async function millisecondsOf(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return performance.now() - startMs;
}

export const MEGABYTE = 1_000_000;

/** How many transactions a node recovers, and how many two peers that agree share. */
export const RECOVERED = 100_000;
export const SHARED = [10_000, 1_000_000];
