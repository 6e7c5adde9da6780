import { createTestNetwork } from 'partiture-ts/testing';
import { expect, onTestFinished, test } from 'vitest';
import { inspectNetwork } from '../../src/server/index.js';
import { releases } from '../bills.js';
import { useBrowser } from './support.js';

const openPage = useBrowser();

test('shows who is behind, until they have upgraded', async (context) => {
  const network = await createTestNetwork({ parties: ['Acme', 'Bolt', 'Cove'], apps: releases[1].apps });
  onTestFinished(() => network.stop());
  await network.restart('Bolt', { apps: releases[0].apps });
  await network.restart('Acme');
  await network.settle();
  const inspector = await inspectNetwork(network, { port: 0 });
  onTestFinished(() => inspector.close());
  const page = await openPage(context, inspector.url);
  await page.getByRole('link', { name: 'Peers' }).click();
  const bolt = page.locator('table.peers tbody tr').first();
  await expect.poll(() => bolt.innerText(), { timeout: 20_000 }).toMatch(/Bolt.*Behind: bills 1 \(here 2\)/s);
  await network.restart('Bolt', { apps: releases[1].apps });
  await network.settle();
  await expect.poll(() => bolt.innerText(), { timeout: 20_000 }).toMatch(/Bolt.*Same/s);
});
