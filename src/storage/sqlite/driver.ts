import { createRequire } from 'node:module';
import Database from 'better-sqlite3';
import { messageOf, PartitureError } from '../../base/errors.js';

// Two releases of better-sqlite3 are installed. Release 13 ships its binaries, and so needs no install script and no
// compiler. Release 12 serves wherever 13 cannot, and has a binary only if its install script has run.

/** Where Node-API is older, as in Node.js 20 and before 22.14, loading release 13 ends the process with a segmentation fault. */
const RUNS_RELEASE_13 = Number(process.versions.napi) >= 10;

const BUILD_RELEASE_12 =
  'run "npm rebuild better-sqlite3 --ignore-scripts=false", which may need Python, make and a C++ compiler. ' +
  'With npm 12, run "npm approve-scripts better-sqlite3" first.';

/** A release loads its binary only when it first opens a database. */
function withBinary(Driver: typeof Database): typeof Database {
  new Driver(':memory:').close();
  return Driver;
}

function problemIn(thrown: unknown): string {
  const message = messageOf(thrown);
  if (message.includes('bindings file')) return 'has no binary, because its install script has not run';
  if (message.includes('NODE_MODULE_VERSION')) return 'was installed for another version of Node.js';
  return `has no binary that loads here (${message.split('\n')[0]})`;
}

function loadDriver(): typeof Database {
  let advice = `Use Node.js 22.14 or later and run "npm install" again, or ${BUILD_RELEASE_12}`;
  if (RUNS_RELEASE_13) {
    try {
      return withBinary(createRequire(import.meta.url)('better-sqlite3-13') as typeof Database);
    } catch (thrown) {
      advice = messageOf(thrown).startsWith("Cannot find module 'better-sqlite3-13'")
        ? 'The optional package better-sqlite3-13, which needs no script, is not installed. Run "npm install --include=optional".'
        : `better-sqlite3 13 ${problemIn(thrown)}. To build 12, ${BUILD_RELEASE_12}`;
    }
  }
  try {
    return withBinary(Database);
  } catch (cause) {
    const problem = `SQLite cannot be loaded on Node.js ${process.versions.node}: better-sqlite3 12 ${problemIn(cause)}.`;
    throw new PartitureError('PACKAGE_MISSING', `${problem} ${advice}`, { cause });
  }
}

/** A connection that never waits for a lock. */
export function connectTo(file: string): Database.Database {
  return new (loadDriver())(file, { timeout: 0 });
}
