import fs from 'node:fs';
import path from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { openNodeDir } from '../../src/host/node-dir/config.js';
import { restore } from '../../src/host/node-dir/restore.js';
import { serveNode } from '../../src/host/node-dir/serve.js';
import { spending, spendOne } from '../spending.js';
import { failureOf, scratchFolder } from '../support.js';
import { compiledYo, Processes } from './processes.js';
import { leftNoProofs } from '../../src/host/node-dir/recover.js';

async function start(dir: string) {
  const served = await serveNode(dir, { write: () => true }, 'error', { apps: [spending] });
  onTestFinished(() => served.stop());
  return served;
}

/** Stopped nodes whose folders each have `old`, a copy of `data` from before a spend. */
async function folders() {
  const made = await new Processes().bootstrap(scratchFolder(), compiledYo, ['Acme']);
  const [acme, notary] = made.map(({ dir }) => dir);
  for (const dir of [acme, notary]) {
    await (await start(dir)).stop();
    fs.cpSync(path.join(dir, 'data'), path.join(dir, 'old'), { recursive: true });
  }
  const running = [await start(notary), await start(acme)];
  await spendOne(running[1].node);
  await Promise.all(running.map((each) => each.stop()));
  return { acme, notary };
}

it('notices a whole data folder that was put back, and lets a notary on only by a restore', async () => {
  const { acme, notary } = await folders();
  for (const dir of [acme, notary]) fs.cpSync(path.join(dir, 'old'), path.join(dir, 'data'), { recursive: true });
  const { url } = await start(acme);
  const headers = { authorization: `Bearer ${fs.readFileSync(path.join(acme, 'admin.token'), 'utf8').trim()}` };
  expect(await (await fetch(`${url}/v1/metrics`, { headers })).text()).toContain('partiture_database_behind 1');
  expect(await failureOf(start(notary))).toMatchObject({ code: 'STORAGE_BEHIND' });

  fs.rmSync(path.join(notary, 'data/node.db'));
  await restore(await openNodeDir(notary), path.join(notary, 'old/node.db'), { acceptDoubleSpends: true });
  expect(await (await start(notary)).node.recovery.status()).toMatchObject({ state: 'recovered' });
});

it("takes peers' word only in a folder that no release but the first has run in", async () => {
  const { acme } = await folders();
  fs.rmSync(path.join(acme, 'data'), { recursive: true });
  fs.rmSync(path.join(acme, 'node.mark'));
  expect(leftNoProofs(await openNodeDir(acme))).toBe(false);
  fs.writeFileSync(path.join(acme, '.started'), 'This node has run, so it does not start without its database.\n');
  expect(leftNoProofs(await openNodeDir(acme))).toBe(true);
});

it('takes the restore of a backup that lacks nothing for no loss, and refuses an empty file without a mark', async () => {
  const { acme, notary } = await folders();
  fs.renameSync(path.join(acme, 'data/node.db'), path.join(acme, 'backup.db'));
  await restore(await openNodeDir(acme), path.join(acme, 'backup.db'), {});
  expect(await (await start(acme)).node.recovery.status()).toBeUndefined();

  fs.rmSync(path.join(notary, 'node.mark'));
  fs.truncateSync(path.join(notary, 'data/node.db'));
  expect(await failureOf(start(notary))).toMatchObject({ code: 'STORAGE_MISSING' });
});
