import { execFile, execFileSync, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import pg from 'pg';

const DEBIAN = '/usr/lib/postgresql';

export function findBinaries(): string | undefined {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => Number(b) - Number(a)) : [];
  const folders = [
    ...versions.map((version) => join(DEBIAN, version, 'bin')),
    ...(process.env.PATH ?? '').split(delimiter),
  ];
  return folders.find((folder) => ['initdb', 'postgres'].every((name) => existsSync(join(folder, name))));
}

/** Outside CI, tests skip where PostgreSQL is not installed. In CI they fail. */
export function skipsPostgres(): boolean {
  if (process.env.CI || findBinaries()) return false;
  console.warn('Skipped: initdb and postgres were not found. Install the package postgresql.');
  return true;
}

export interface PostgresServer {
  readonly url: string;
  readonly port: number;
  /** Its data directory. */
  readonly folder: string;
  /** Of the server's first process, while it runs. */
  readonly pid: number | undefined;
  /** Runs SQL on a connection of its own. */
  query<Row extends object = Record<string, unknown>>(sql: string, values?: unknown[]): Promise<Row[]>;
  /** Ends the server with no checkpoint, so that it must recover from its log when it starts. */
  crash(): Promise<void>;
  /** Starts it again, on the same port. */
  start(): Promise<void>;
  /** Ends it and deletes its data. */
  stop(): Promise<void>;
}

/** PostgreSQL refuses to run as root. */
export function unprivileged(): { uid: number; gid: number } | undefined {
  if (process.getuid?.() !== 0) return undefined;
  const idOf = (flag: string): number => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: idOf('-u'), gid: idOf('-g') };
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/**
 * Starts a server of its own on loopback, with PostgreSQL's default settings but for those given.
 *
 * @param primary the URL of a server to copy, and then to follow as its standby
 */
export async function startPostgres(
  settings: Record<string, string | number> = {},
  primary?: string,
): Promise<PostgresServer> {
  const binaries = findBinaries();
  if (!binaries) throw new Error('initdb and postgres were not found. Install the package postgresql.');
  const folder = mkdtempSync(join(tmpdir(), 'partiture-postgres-'));
  const user = unprivileged();
  if (user) chownSync(folder, user.uid, user.gid);
  const asUser = { ...user, cwd: folder };
  const [tool, ...args] = primary
    ? ['pg_basebackup', '--dbname', primary, '--write-recovery-conf', '--checkpoint', 'fast']
    : ['initdb', '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale'];
  await promisify(execFile)(join(binaries, tool), [...args, '-D', folder, '--no-sync'], asUser);
  const port = await freePort();
  const url = `postgres://postgres@127.0.0.1:${port}/postgres`;
  const all = { port, listen_addresses: '127.0.0.1', unix_socket_directories: '', ...settings };
  const flags = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  let child: ChildProcess | undefined;

  async function query<Row extends object>(sql: string, values?: unknown[]): Promise<Row[]> {
    const client = new pg.Client({ connectionString: url }).on('error', () => undefined);
    await client.connect();
    return (await client.query(sql, values).finally(() => client.end())).rows as Row[];
  }

  async function start(): Promise<void> {
    const started = spawn(join(binaries as string, 'postgres'), ['-D', folder, ...flags], {
      ...asUser,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    child = started;
    let log = '';
    started.stderr.on('data', (chunk: Buffer) => (log = (log + chunk.toString()).slice(-4_000)));
    while (!(await query('SELECT 1').catch(() => undefined))) {
      if (started.exitCode !== null) throw new Error(`PostgreSQL did not start:\n${log}`);
      await sleep(50);
    }
  }

  const quit = (): void => void child?.kill('SIGQUIT');

  async function crash(): Promise<void> {
    const exited = child?.exitCode === null && child.signalCode === null ? once(child, 'exit') : undefined;
    quit();
    await exited;
    child = undefined;
  }

  process.once('exit', quit);
  await start();
  return {
    url,
    port,
    folder,
    get pid() {
      return child?.pid;
    },
    query,
    crash,
    start,
    async stop() {
      await crash();
      process.off('exit', quit);
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
