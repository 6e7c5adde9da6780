import { existsSync, statSync } from 'node:fs';
import { copyFile, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PartitureError } from '../../base/errors.js';
import { tryApps, type TrialReport } from '../../node/app-check/trial.js';
import type { Records } from '../../node/ports/records.js';
import { readSqliteCopy } from '../../storage/sqlite/records.js';
import type { App } from '../../strategies/app.js';
import { readNetworkMap } from '../files/network-map-file.js';
import { FILES, type NodeDir } from './config.js';
import { needingPg } from './parts.js';

/** Has a running node write a backup to a file. Says whether it runs. */
type BackUp = (toFile: string) => Promise<boolean>;

/** Copies the files of a database that nothing writes to, without opening it. */
async function copyAtRest(database: string, copy: string): Promise<void> {
  const suffixes = ['', '-wal'];
  const stamp = (): string =>
    suffixes
      .map((suffix) => statSync(database + suffix, { bigint: true, throwIfNoEntry: false }))
      .map((stats) => `${stats?.size} ${stats?.mtimeNs}`)
      .join();
  const before = stamp();
  for (const suffix of suffixes) if (existsSync(database + suffix)) await copyFile(database + suffix, copy + suffix);
  if (stamp() === before) return;
  const remedy = 'If its node is starting or stopping, try again. Otherwise stop the program that has it open.';
  throw new PartitureError('STORAGE_IN_USE', `The database ${database} changed while it was copied. ${remedy}`);
}

/** Tries apps on the data of a node, which may be running. It changes nothing in the node's folder or database. */
export async function tryAppsInFolder(dir: NodeDir, apps: readonly App[], backUp: BackUp): Promise<TrialReport> {
  const { config, file, pin } = dir;
  const nothing = (): never => {
    const remedy = 'Name the folder of a node that has run, or leave --dir out.';
    throw new PartitureError('STORAGE_MISSING', `The node in ${file('.')} has no data to try the app on. ${remedy}`);
  };
  if (!existsSync(file(FILES.heldMap))) nothing();
  const { network } = await readNetworkMap(file(FILES.heldMap), pin);
  const work = (records: Records): Promise<TrialReport> => tryApps(records, apps, network);
  // Taken from the map, since the node's key file may be encrypted.
  const member = network.members.find(({ party }) => party.name === config.name);
  if (!member)
    throw new PartitureError('CONFIG_INVALID', `The network map does not list ${config.name}. Check the name.`);
  const owner = { ...member.party, networkId: network.id };
  if (config.storage.kind === 'postgres') {
    const { readPostgres } = await needingPg(import('../../storage/postgres/records.js'));
    return (await readPostgres(config.storage, owner, work)) ?? nothing();
  }
  const database = file(config.storage.file);
  if (!existsSync(database)) nothing();
  const folder = await mkdtemp(join(tmpdir(), 'partiture-check-'));
  try {
    const copy = join(folder, 'copy.db');
    if (!(await backUp(copy))) await copyAtRest(database, copy);
    return (await readSqliteCopy(copy, owner, work)) ?? nothing();
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
