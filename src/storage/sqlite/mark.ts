import { constants, copyFileSync, existsSync, statSync } from 'node:fs';
import type { Database } from 'better-sqlite3';
import type { Position } from '../mark/file.js';
import { selectPosition, type Progress } from '../mark/progress.js';

export function positionOf(database: Database, run = ''): Position {
  return database.prepare(selectPosition('@run')).get({ run }) as Position;
}

/** SQLite takes a file of no byte, or one, for a new database, and deletes the log beside it. */
export function isBlank(file: string): boolean {
  return !existsSync(file) || statSync(file).size <= 1;
}

/** SQLite reads its log up to the first damage and deletes it on closing, though the rest holds what was forgotten. */
function keepLog(file: string): void {
  const log = `${file}-wal`;
  try {
    if (!isBlank(log)) copyFileSync(log, `${log}.refused`, constants.COPYFILE_EXCL);
  } catch {
    // An earlier copy stays, and the refusal matters more than a copy that fails.
  }
}

/** Compares a database that has just been opened with its mark. */
export function checkMark(progress: Progress, database: Database, isEmpty: boolean): void {
  try {
    progress.check(isEmpty ? undefined : positionOf(database, progress.mark?.run));
  } catch (thrown) {
    keepLog(database.name);
    throw thrown;
  }
}
