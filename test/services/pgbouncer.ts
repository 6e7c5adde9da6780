import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { scratchFolder } from '../support.js';
import { freePort, unprivileged } from './postgres-server.js';

const binary = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  .map((folder) => join(folder, 'pgbouncer'))
  .find((file) => existsSync(file));

/** Outside CI, tests skip where PgBouncer is not installed. In CI they fail. */
export function skipsPgBouncer(): boolean {
  if (process.env.CI || binary) return false;
  console.warn('Skipped: pgbouncer was not found. Install the package pgbouncer.');
  return true;
}

/** A PgBouncer on loopback before the server of this URL, which is stopped when the test ends. */
export async function startPgBouncer(serverUrl: string, settings: Record<string, string | number>) {
  if (!binary) throw new Error('pgbouncer was not found. Install the package pgbouncer.');
  const [folder, port] = [scratchFolder(), await freePort()];
  const all = { listen_addr: '127.0.0.1', listen_port: port, unix_socket_dir: '', auth_type: 'any', ...settings };
  const database = `postgres = host=127.0.0.1 port=${new URL(serverUrl).port} user=postgres`;
  const lines = ['[databases]', database, '[pgbouncer]', ...Object.entries(all).map((pair) => pair.join(' = '))];
  chmodSync(folder, 0o755);
  writeFileSync(join(folder, 'pgbouncer.ini'), lines.join('\n'), { mode: 0o644 });
  const child = spawn(binary, ['pgbouncer.ini'], {
    ...unprivileged(),
    cwd: folder,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const exited = once(child, 'exit');
  onTestFinished(() => (child.kill('SIGKILL'), exited.then(() => undefined)));
  let log = '';
  await new Promise<void>((resolve, reject) => {
    child.stderr.on('data', (chunk) => (log += chunk).includes('process up') && resolve());
    void exited.then(() => reject(new Error(`PgBouncer did not start:\n${log}`)));
  });
  return {
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    /** Runs a command of its console. */
    async command(text: string) {
      const client = new pg.Client(`postgres://postgres@127.0.0.1:${port}/pgbouncer`);
      await client.connect();
      await client.query(text).finally(() => client.end());
    },
  };
}
