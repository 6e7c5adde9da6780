import { once } from 'node:events';
import { closeSync, constants, openSync, realpathSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { cannotOpen, createIfMissing, inUse } from './open.js';

// SQLite's own lock is a POSIX lock, which a process loses when any of its code closes the file, as a copy does
// (https://sqlite.org/howtocorrupt.html, 2.2). A POSIX lock on a second file would go with a copy of the folder. The
// locks here belong to a descriptor, and the system releases them however the process ends.

type Release = () => void;

/** Releases of Node.js differ in whether they pad a shorter name. */
const SOCKET_NAME_BYTES = 108;

/** The flag of `open` on macOS and the BSDs, which Node.js has no name for. */
const O_EXLOCK = 0x20;

/** A socket in Linux's abstract namespace has no file, and only one can have each name. Nothing is served on it. */
async function holdSocketName(file: string): Promise<Release> {
  const { dev, ino } = statSync(file, { bigint: true });
  const path = `\0partiture-ts/${dev}/${ino}/`.padEnd(SOCKET_NAME_BYTES, '-');
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen({ path, exclusive: true }), 'listening');
  server.on('error', () => undefined);
  return () => void server.close();
}

function holdLockFile(file: string): Release {
  const { O_CREAT, O_RDWR, O_NONBLOCK } = constants;
  const descriptor = openSync(`${realpathSync(file)}.lock`, O_CREAT | O_RDWR | O_NONBLOCK | O_EXLOCK, 0o600);
  return () => closeSync(descriptor);
}

/** Keeps other nodes and commands from a database, whose file is made if it is missing. Take it before SQLite opens that. */
export async function lockDatabase(file: string): Promise<Release> {
  try {
    createIfMissing(file);
    if (process.platform === 'linux') return await holdSocketName(file);
    if (/darwin|bsd/.test(process.platform)) return holdLockFile(file);
  } catch (thrown) {
    const { code = '' } = thrown as NodeJS.ErrnoException;
    if (['EADDRINUSE', 'EAGAIN'].includes(code)) throw inUse(file);
    // Where a sandbox or a file system has no such lock, SQLite's own must do.
    if (!['EAFNOSUPPORT', 'ENOTSUP'].includes(code)) throw cannotOpen(file, thrown);
  }
  // On Windows, SQLite's own lock belongs to its handle.
  return () => undefined;
}
