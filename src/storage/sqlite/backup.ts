import { existsSync } from 'node:fs';
import { open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Database } from 'better-sqlite3';
import { messageOf, PartitureError } from '../../base/errors.js';
import { createPrivateFile } from './open.js';

/** SQLite starts the copy of a database in memory afresh at each commit, so that one is made in one step. */
const IN_ONE_STEP = { progress: (): number => Infinity };

/** A new name is durable only once its folder is synced, which Windows has no call for. */
async function syncFolder(folder: string): Promise<void> {
  if (process.platform === 'win32') return;
  const handle = await open(folder, 'r');
  await handle.sync().finally(() => handle.close());
}

/** Copies a few pages at a time, so the node carries on. The copy gets its name only once it is whole. */
export async function backUp(database: Database, toFile: string): Promise<void> {
  const partial = `${toFile}.partial`;
  const taken = [toFile, partial].find((file) => existsSync(file));
  if (taken !== undefined) {
    throw new PartitureError('BACKUP_FAILED', `${taken} exists already. Remove it, or back up to another file.`);
  }
  try {
    createPrivateFile(partial);
    await database.backup(partial, database.memory ? IN_ONE_STEP : undefined);
    await rename(partial, toFile);
    await syncFolder(dirname(toFile));
  } catch (cause) {
    await rm(partial, { force: true }).catch(() => undefined);
    const remedy = 'Check that the folder is writable and has room, and keep the node running until the copy is done.';
    throw new PartitureError('BACKUP_FAILED', `The backup to ${toFile} failed: ${messageOf(cause)}. ${remedy}`, {
      cause,
    });
  }
}
