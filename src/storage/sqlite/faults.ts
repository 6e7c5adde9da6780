import { PartitureError } from '../../base/errors.js';

const PASSING = /^SQLITE_(BUSY|LOCKED|FULL|IOERR|NOMEM|CANTOPEN|PROTOCOL|READONLY)/;
const DAMAGED = /^SQLITE_(CORRUPT|NOTADB)/;

/** Goes by the error's name, since each release of the driver has a class of its own. */
function isSqliteError(thrown: unknown): thrown is Error & { code: string } {
  return thrown instanceof Error && thrown.name === 'SqliteError' && 'code' in thrown;
}

export function sqliteCodeOf(thrown: unknown): string | undefined {
  return isSqliteError(thrown) ? thrown.code : undefined;
}

/** Gives what SQLite threw a code that says whether to try again. Anything else is returned as it is. */
export function storageFault(thrown: unknown, file: string): unknown {
  if (!isSqliteError(thrown)) return thrown;
  const fault = (code: string, what: string, remedy: string): PartitureError =>
    new PartitureError(code, `The database ${file} ${what}: ${thrown.message} (${thrown.code}). ${remedy}`, {
      cause: thrown,
    });
  if (PASSING.test(thrown.code)) {
    return fault('STORAGE_UNAVAILABLE', 'cannot be used now', 'Check that its disk works, is writable and has room.');
  }
  if (DAMAGED.test(thrown.code))
    return fault(
      'STORAGE_CORRUPT',
      'is damaged',
      'Stop the node, and move that file and its -wal file away. Then use "partiture recover", or "partiture restore" with a backup.',
    );
  return fault('STORAGE_FAILED', 'refused a statement', 'This is a bug in partiture-ts: please report it.');
}
