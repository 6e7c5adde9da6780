import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import yo, { Yo } from '../../examples/yo/app.js';
import { createClient } from '../../src/client/index.js';
import { startNode } from '../../src/server/index.js';
import { scratchFolder } from '../support.js';
import { Processes, root } from '../cli/processes.js';

test("programs run their folders' nodes with apps of their own, which reach each other and serve their APIs", async () => {
  const log = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  onTestFinished(() => log.mockRestore());
  const folders = await new Processes().bootstrap(scratchFolder(), `${root}/test/cli/parcel-app.js`, ['Acme', 'Bolt']);
  const [acme, bolt] = await Promise.all(folders.slice(0, 2).map(({ dir }) => startNode(dir, { apps: [yo] })));
  const client = createClient({ url: bolt.url, token: readFileSync(folders[1].tokenFile, 'utf8').trim() });
  try {
    await (
      await acme.node.start('yo.send', { to: ['Bolt'], message: 'From a program' })
    ).result;
    expect((await client.vault.one(Yo)).data.message).toBe('From a program');
  } finally {
    client.close();
    await Promise.all([acme.stop(), bolt.stop()]);
  }
  expect(log.mock.calls.join()).toContain('The node has stopped.');
});

test('a setting that belongs in the configuration is refused', async () => {
  await expect(startNode(scratchFolder(), { limits: {} })).rejects.toThrow('unknown key "limits"');
});
