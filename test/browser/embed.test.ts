import { expect, onTestFinished, test, type TestContext } from 'vitest';
import { Order } from '../../examples/embed/app.js';
import { openShop } from '../../examples/embed/shop.js';
import { useBrowser } from './support.js';

const openPage = useBrowser();

async function visit(context: TestContext) {
  const { url, network, close } = await openShop();
  onTestFinished(close);
  const page = await openPage(context, url);
  return {
    page,
    network,
    press: (name: string) => page.getByRole('button', { name }).click(),
    steps: (status: string) => page.locator(`main > ol > li.${status}`).allTextContents(),
    placed: async () => (await network.node('Acme').flows.list({ name: 'orders.place' })).flows,
  };
}

test('the page shows a flow, finds it again after a reload, and passes the approval on', async (context) => {
  const { page, network, press, steps, placed } = await visit(context);
  await page.getByLabel('Crates').fill('3');
  await press('Place order');
  await page.locator('li.current', { hasText: 'Await approval' }).waitFor();
  expect([await steps('done'), await steps('pending')]).toEqual([
    ['Find seller', 'Ask for price'],
    ['Check approval', 'Record order'],
  ]);

  // Strict mode starts, stops and starts the restored actor.
  await page.reload();
  await press('Approve');
  await page.getByRole('status').getByText('Both parties have recorded 3 crates').waitFor();
  expect(await steps('done')).toHaveLength(5);
  expect(await placed()).toMatchObject([{ status: 'completed' }]);
  expect((await network.node('Bolt').vault.one(Order)).data.crates).toBe(3);
});

test('a reload before the start is answered starts no second flow, and a failure shows', async (context) => {
  const { page, press, steps, placed } = await visit(context);
  const reachedNode = new Promise((resolve) =>
    page.route('**/v1/flows', (route) => route.fetch().then(resolve), { times: 1 }),
  );
  await press('Place order');
  await reachedNode;
  expect([await steps('done'), (await placed()).length]).toEqual([[], 1]);

  await page.reload();
  await press('Decline');
  await page.getByRole('status').getByText('The order was declined.').waitFor();
  expect(await steps('failed')).toEqual(['Check approval']);
  expect(await placed()).toMatchObject([{ status: 'failed' }]);
});
