import path from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { connectTo } from '../../src/storage/sqlite/driver.js';
import { compiledYo, json, Processes } from '../cli/processes.js';
import { scratchFolder } from '../support.js';

it('finds and mends a damaged state on a stopped node and on a running one, and exits 1 for what is left', async () => {
  const processes = new Processes();
  onTestFinished(() => processes.endAll());
  const [acme, bolt] = await processes.bootstrap(scratchFolder(), compiledYo, ['Acme', 'Bolt']);
  const here = ['--dir', acme.dir];
  const check = (...flags: string[]) => processes.spawn(['check-data', ...here, ...flags]).ended;
  const tamper = (sql: string) => connectTo(path.join(acme.dir, 'data/node.db')).exec(sql).close();
  const damage = `UPDATE states SET data = json_set(data, '$.message', 'Pay me')`;
  const [first] = await Promise.all([acme, bolt].map(({ dir }) => processes.start(dir)));
  await json('flow', 'start', 'yo.send', '--input', '{"to":["Bolt"]}', ...here);
  const { states } = await json('vault', 'query', ...here);
  await first.stop();

  tamper(damage);
  expect(await check('--dry-run')).toMatchObject({ code: 1, stdout: expect.stringContaining('without --dry-run') });
  expect(await check()).toMatchObject({ code: 0, stdout: expect.stringMatching(`${states[0].ref} +data +yes`) });
  expect(await check()).toMatchObject({ code: 0, stdout: expect.stringContaining('All are sound.') });

  tamper(damage);
  const second = await processes.start(acme.dir);
  expect(await json('check-data', ...here)).toMatchObject({ mended: 1, problems: [{ id: states[0].ref }] });
  expect(await json('vault', 'query', ...here)).toEqual({ states });
  await second.stop();

  tamper(`UPDATE transactions SET text = replace(text, 'Yo!', 'No!')`);
  expect(await check()).toMatchObject({ code: 1, stdout: expect.stringContaining('partiture recover') });
});
