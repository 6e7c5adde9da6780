import { chmodSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type Database from 'better-sqlite3';
import { messageOf, PartitureError } from '../../base/errors.js';
import type { StorageOwner } from '../../node/ports/storage.js';
import { requireKnownVersion, requireOwner } from '../shared/refusals.js';
import { connectTo } from './driver.js';
import { sqliteCodeOf } from './faults.js';
import { MIGRATIONS } from './migrations.js';

export const IN_MEMORY = ':memory:';

/** "Ptre", in the file's header. */
const APPLICATION_ID = 0x50747265;

const OWNER_ONLY = 0o600;

export function inUse(file: string): PartitureError {
  const remedy = 'Stop the node that has it open, or give this node a file of its own.';
  return new PartitureError('STORAGE_IN_USE', `The database ${file} is in use. ${remedy}`);
}

function notOurs(file: string): PartitureError {
  const remedy =
    "Give the path of this node's database, or of a file that does not exist yet. If it is that database, it is damaged: move it away, and use partiture recover.";
  return new PartitureError('STORAGE_NOT_OURS', `The file ${file} is not a partiture-ts database. ${remedy}`);
}

/** Fails if the file exists, and never opens it then: closing it would drop the locks that this process has on it. */
export function createPrivateFile(file: string): void {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  writeFileSync(file, '', { flag: 'wx', mode: OWNER_ONLY });
}

export function createIfMissing(file: string): void {
  if (file !== IN_MEMORY && !existsSync(file)) createPrivateFile(file);
}

export function cannotOpen(file: string, cause: unknown): PartitureError {
  if (cause instanceof PartitureError) return cause;
  const remedy = 'Check that the path names a file, in a folder that this user may write to.';
  return new PartitureError('STORAGE_UNAVAILABLE', `${file} cannot be opened: ${messageOf(cause)}. ${remedy}`, {
    cause,
  });
}

function connect(file: string): Database.Database {
  try {
    createIfMissing(file);
    return connectTo(file);
  } catch (cause) {
    throw cannotOpen(file, cause);
  }
}

/** Refuses a file that is not this node's database, and leaves it as it was. Gives the version of its schema. */
export function checkDatabase(database: Database.Database, file: string, owner: StorageOwner): number {
  const id = database.pragma('application_id', { simple: true });
  if (id === 0 && !database.prepare('SELECT 1 FROM sqlite_schema').get()) return 0;
  if (id !== APPLICATION_ID) throw notOurs(file);
  const version = database.pragma('user_version', { simple: true }) as number;
  requireKnownVersion(file, version, MIGRATIONS.length);
  const stored = database.prepare('SELECT name, key, network_id AS networkId FROM owner').get() as StorageOwner;
  requireOwner(file, 'file', stored, owner);
  return version;
}

function migrate(database: Database.Database, version: number, owner: StorageOwner): void {
  for (const migration of MIGRATIONS.slice(version)) database.exec(migration);
  database.pragma(`user_version = ${MIGRATIONS.length}`);
  if (version > 0) return;
  database.pragma(`application_id = ${APPLICATION_ID}`);
  database
    .prepare('INSERT INTO owner (name, key, network_id) VALUES (?, ?, ?)')
    .run(owner.name, owner.key, owner.networkId);
}

/**
 * Opens the file for this connection alone, and brings its schema up to date.
 * @param check may refuse the database by throwing, before anything is written to it
 */
export function openDatabase(
  file: string,
  owner: StorageOwner,
  check?: (database: Database.Database, isEmpty: boolean) => void,
): Database.Database {
  const database = connect(file);
  try {
    // The system releases this lock however the process ends, so a crash leaves nothing to clean up.
    database.pragma('locking_mode = EXCLUSIVE');
    const version = checkDatabase(database, file, owner);
    check?.(database, version === 0);
    // SQLite gives its log the permissions of the database.
    if (file !== IN_MEMORY) chmodSync(file, OWNER_ONLY);
    database.pragma('journal_mode = WAL');
    database.pragma('synchronous = FULL');
    // On macOS, a plain fsync leaves data in the drive's cache.
    database.pragma('fullfsync = ON');
    // Most writes go to the same few pages, which a longer log copies back less often.
    database.pragma('wal_autocheckpoint = 8000');
    database.pragma(`journal_size_limit = ${64 * 1024 * 1024}`);
    database.transaction(migrate).exclusive(database, version, owner);
    return database;
  } catch (thrown) {
    database.close();
    const code = sqliteCodeOf(thrown);
    if (code?.startsWith('SQLITE_BUSY')) throw inUse(file);
    throw code === 'SQLITE_NOTADB' ? notOurs(file) : thrown;
  }
}
