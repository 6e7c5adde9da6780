import { expect, onTestFinished, test } from 'vitest';
import { inspectNetwork } from '../../src/server/index.js';
import { letterNetwork } from '../machines/protocols/letters.js';
import { useBrowser } from './support.js';

const openPage = useBrowser();
const poll = (read) => expect.poll(read, { timeout: 20_000 });

test('the inspector lists what is owed to each peer, until the peer has it', async (context) => {
  const { network, write } = await letterNetwork();
  network.partition('Bolt', 'Cove');
  await write({ told: ['Bolt'], watchers: ['Cove'] });
  const { id } = await write({ told: ['Bolt'] });
  const inspector = await inspectNetwork(network, { port: 0 });
  onTestFinished(() => inspector.close());
  const page = await openPage(context, inspector.url);
  await page.getByRole('link', { name: 'Deliveries' }).click();
  const rows = page.locator('table.deliveries tbody tr');
  await poll(() => rows.count()).toBe(3);
  await page.getByRole('button', { name: 'Bolt: 2' }).click();
  await poll(() => rows.count()).toBe(2);
  expect((await rows.allInnerTexts()).join()).toContain(id.slice(0, 6));
  network.heal();
  await network.advance(60_000);
  await page.getByText('Nothing is owed').waitFor();
});
