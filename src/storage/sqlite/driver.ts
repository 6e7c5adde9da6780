import Database from 'better-sqlite3';

/** A connection that never waits for a lock. */
export function connectTo(file: string): Database.Database {
  return new Database(file, { timeout: 0 });
}
