import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { clientOf, json, PATIENCE, Processes, root } from '../cli/processes.js';
import { scratchFolder } from '../support.js';
import { sharedPostgres } from './postgres-fixtures.js';
import { skipsPostgres } from './postgres-server.js';

const app = path.join(root, 'test/cli/shop-app.js');

function workshop() {
  const [folder, processes] = [scratchFolder(), new Processes()];
  onTestFinished(() => processes.endAll());
  const lock = path.join(folder, 'lock.json');
  const check = async (EDIT: string, ...args: string[]) => {
    const { code, stdout } = await processes.spawn(['check', app, '--lock', lock, '--json', ...args], { EDIT }).ended;
    return { code, ...JSON.parse(stdout) };
  };
  return { folder, processes, lock, check };
}

it('check updates a lock with an unsafe change only if that is accepted by name', async () => {
  const { lock, check } = workshop();
  expect(await check('')).toMatchObject({ code: 1, error: { code: 'LOCK_MISSING' } });
  expect(await check('', '--update')).toMatchObject({ code: 0, lock: { status: 'written' } });
  const first = fs.readFileSync(lock, 'utf8');
  expect(await check('optional')).toMatchObject({ code: 0, lock: { status: 'behind' } });
  expect(await check('optional', '--frozen')).toMatchObject({ code: 1 });
  const refused = await check('default', '--update');
  expect([refused.code, refused.changes[0]]).toMatchObject([1, { name: 'shop.Invoice', verdict: 'breaks-history' }]);
  expect(await check('default', '--update', '--accept', 'shop')).toMatchObject({ error: { code: 'ARGUMENT_INVALID' } });
  expect(fs.readFileSync(lock, 'utf8')).toBe(first);
  expect(await check('default', '--update', '--accept', 'shop.Invoice')).toMatchObject({ code: 0 });
  expect(await check('default', '--frozen')).toMatchObject({ code: 0, changes: [] });
});

describe.skipIf(skipsPostgres())("a node's real data", () => {
  const postgres = sharedPostgres();

  it.each(['SQLite', 'PostgreSQL'])(
    'on %s shows what an edit breaks, and keeps the node from taking it',
    async (kind) => {
      const { folder, processes, check } = workshop();
      const [acme] = await processes.bootstrap(path.join(folder, 'net'), app, ['Acme']);
      const tryOn = (edit: string) => check(edit, '--no-lock', '--dir', acme.dir);
      let node = await processes.start(acme.dir);
      const client = clientOf(acme);
      onTestFinished(() => client.close());
      const run = await client.start('shop.issue', { total: 9_000 });
      await expect.poll(async () => (await run.info()).waits, PATIENCE).toMatchObject([{ for: 'event' }]);
      if (kind === 'PostgreSQL') {
        await node.stop();
        await json('migrate', postgres.url, '--schema', 'acme', '--dir', acme.dir);
        node = await processes.start(acme.dir);
      }
      expect(await tryOn('optional')).toMatchObject({ code: 0, trial: { tried: { flows: 1, transactions: 1 } } });
      expect(await tryOn('limit')).toMatchObject({ code: 1, trial: { problems: [{ code: 'CONTRACT_REJECTED' }] } });

      await node.stop('SIGKILL');
      const data = path.join(acme.dir, 'data');
      const contents = () =>
        kind === 'SQLite'
          ? fs.readdirSync(data).map((name) => `${name} ${fs.statSync(path.join(data, name)).mtimeMs}`)
          : postgres.column(
              `SELECT indexname::text FROM pg_indexes UNION SELECT name || value FROM acme.facts ORDER BY 1`,
            );
      const before = await contents();
      expect((await tryOn('step')).trial.problems).toMatchObject([{ code: 'CHECKPOINT_MISMATCH', ids: [run.id] }]);
      expect(await contents()).toEqual(before);
      const refused = await processes.spawn(['start', acme.dir], { EDIT: 'default' }).ended;
      expect([refused.code, refused.stderr]).toEqual([
        1,
        expect.stringMatching(/^APP_BREAKS_HISTORY[^]*fill in data.note/),
      ]);
      if (kind === 'PostgreSQL') expect(await contents()).toEqual(before);
      const offline = processes.spawn(['flow', 'list', '--offline', '--dir', acme.dir], { EDIT: 'default' });
      expect((await offline.ended).stdout).toContain(run.id);

      node = await processes.start(acme.dir, { EDIT: 'step' });
      expect(await json('flow', 'list', '--status', 'held', '--dir', acme.dir)).toMatchObject({
        flows: [{ id: run.id }],
      });
      await node.stop();
      await processes.start(acme.dir);
      await json('flow', 'send', run.id, 'approve', '--dir', acme.dir);
      await expect
        .poll(() => json('flow', 'show', run.id, '--dir', acme.dir), PATIENCE)
        .toMatchObject({ output: 'approved' });
    },
  );
});
