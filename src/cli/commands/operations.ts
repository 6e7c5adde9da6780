import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import type { Client } from '../../client/client.js';
import type { DrainStatus } from '../../client/protocol.js';
import { PartitureError } from '../../base/errors.js';
import { openNodeDir } from '../../host/node-dir/config.js';
import { downloadBackup, withClient } from '../remote.js';
import { wholeNumber, type Invocation } from '../invocation.js';

const POLL_MS = 250;

async function drain(invocation: Invocation, client: Client, timeoutSeconds = Infinity): Promise<void> {
  const deadlineMs = performance.now() + timeoutSeconds * 1000;
  let status = await client.drain();
  if (status.running > 0) invocation.note(`The node starts no more flows. Waiting for ${status.running} to end.`);
  while (status.state === 'draining') {
    if (performance.now() > deadlineMs) {
      const remedy = 'See them with: partiture flow list --status running. The node goes on draining.';
      throw new PartitureError('DRAIN_TIMEOUT', `${status.running} flows are still running. ${remedy}`);
    }
    await setTimeout(POLL_MS);
    status = await client.connection.json<DrainStatus>('GET', '/drain');
  }
  if (status.state === 'off')
    throw new PartitureError('DRAIN_CANCELLED', 'The node resumed or restarted before it had drained.');
  invocation.print(status, [
    `Drained. Held flows: ${status.held}. Messages that peers have not acknowledged: ${status.unacknowledged}.`,
    'The node still writes, and a notary still signs. Stop it before you copy its data.',
    'A restart ends draining, and so does: partiture drain --resume',
  ]);
}

async function backUp(invocation: Invocation, client: Client, file: string): Promise<void> {
  if (existsSync(file))
    throw new PartitureError('FILE_EXISTS', `${file} already exists, and is never overwritten. Choose another path.`);
  const bytes = await downloadBackup(client, file);
  invocation.print({ file: resolve(file), bytes }, [
    `Wrote ${bytes} bytes to ${file}. It is not encrypted, and does not hold the node's key file.`,
  ]);
}

export function addOperationCommands(invocation: Invocation): void {
  const { program } = invocation;
  program
    .command('drain')
    .description('start no more flows, and wait until none is running')
    .option('--timeout <seconds>', 'give up waiting after this long', wholeNumber(0, 2 ** 31))
    .option('--resume', 'end draining')
    .action(({ timeout, resume }: { timeout?: number; resume?: boolean }) =>
      withClient(invocation, async (client) =>
        resume
          ? invocation.print(await client.resume(), ['The node starts flows again.'])
          : drain(invocation, client, timeout),
      ),
    );

  program
    .command('backup <file>')
    .description("copy a running node's database to a new file")
    .action((file: string) => withClient(invocation, (client) => backUp(invocation, client, file)));

  program
    .command('migrate <url>')
    .description("move a stopped node's records from SQLite to the PostgreSQL database at this URL")
    .option('--schema <name>', 'an empty or new schema for them (default: partiture)')
    .action(async (url: string, { schema }: { schema?: string }) => {
      const { migrate } = await import('../../host/node-dir/migrate.js');
      const migrated = await migrate(await openNodeDir(invocation.dir), { url, schema });
      const rows = Object.values(migrated.rows).reduce((sum, count) => sum + count);
      invocation.print(migrated, [
        `Copied and checked ${rows} rows. Unfinished flows that go on at the next start: ${migrated.unfinishedFlows}.`,
        `The configuration now names PostgreSQL. The old database is ${migrated.retired}: never run a node from it again.`,
      ]);
    });
}
