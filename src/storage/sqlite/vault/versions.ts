import type { Connection } from '../connection.js';

export function currentVersion(db: Connection): number {
  return db.value('SELECT max(version) FROM vault_changes') ?? 0;
}

/** A version exists once a change is logged under it. */
export function nextVersion(db: Connection): number {
  return currentVersion(db) + 1;
}

export function logChange(db: Connection, version: number, state: number): void {
  db.run('INSERT OR IGNORE INTO vault_changes (version, state) VALUES (?, ?)', version, state);
}
