import { existsSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import type { Database } from 'better-sqlite3';
import { messageOf, PartitureError } from '../../ledger/errors.js';
import { createPrivateFile } from './open.js';

/** Copies a few pages at a time, so the node carries on. The copy gets its name only once it is whole. */
export async function backUp(database: Database, toFile: string): Promise<void> {
  const partial = `${toFile}.partial`;
  const taken = [toFile, partial].find((file) => existsSync(file));
  if (taken !== undefined) {
    throw new PartitureError('BACKUP_FAILED', `${taken} exists already. Remove it, or back up to another file.`);
  }
  try {
    createPrivateFile(partial);
    await database.backup(partial);
    await rename(partial, toFile);
  } catch (cause) {
    await rm(partial, { force: true }).catch(() => undefined);
    const remedy = 'Check that the folder is writable and has room, and keep the node running until the copy is done.';
    throw new PartitureError('BACKUP_FAILED', `The backup to ${toFile} failed: ${messageOf(cause)}. ${remedy}`, {
      cause,
    });
  }
}
