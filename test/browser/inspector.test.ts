import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import shop, { placeOrder } from '../../examples/embed/app.js';
import yo, { replyToYo, sendYo, Yo } from '../../examples/yo/app.js';
import { createLocalNetwork, defineApp, defineFlow, defineResponder, FlowError, HoldError } from '../../src/index.js';
import { createApi, createToken, inspectNetwork, listen } from '../../src/server/index.js';
import { settling } from '../server/fixtures.js';
import { scratchFolder } from '../support.js';
import { useBrowser, type PageOptions } from './support.js';

const openPage = useBrowser();
const poll = (read) => expect.poll(read, { timeout: 20_000 });
const MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>';

async function localNetwork() {
  const desk = { hasRates: false };
  const price = defineFlow({
    name: 'desk.price',
    input: z.null(),
    steps: (steps) =>
      steps.step('lookUpRate', () => {
        if (!desk.hasRates) throw new HoldError('There are no rates for today.');
        return 42;
      }),
  });
  const ask = defineFlow({
    name: 'desk.ask',
    input: z.null(),
    steps: (steps) =>
      steps
        .open('bolt', () => 'Bolt')
        .sendAndReceive('first', z.string(), ({ bolt }) => ({ session: bolt, payload: 1 }))
        .receive('second', z.string(), ({ bolt }) => bolt),
  });
  const answer = defineResponder({
    flow: ask,
    steps: (steps) =>
      steps
        .receive('question', z.number(), ({ session }) => session)
        .send('answer', ({ session }) => ({ session, payload: MARKUP }))
        .step('refuse', () => {
          throw new FlowError(`${MARKUP}\u202e`);
        }),
  });
  const apps = [yo, shop, defineApp({ flows: [price, ask], responders: [answer] })];
  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  const network = await createLocalNetwork({ parties: ['Acme', 'Bolt'], apps, logger, dir: scratchFolder() });
  onTestFinished(() => network.stop());
  const run = async (node, flow, input) => (await network.node(node).start(flow, input)).result;
  return { network, desk, price, ask, run };
}

async function inspect(context, options?: PageOptions) {
  const local = await localNetwork();
  const inspector = await inspectNetwork(local.network);
  onTestFinished(() => inspector.close());
  const page = await openPage(context, inspector.url, options);
  await page.getByText('No flows yet').waitFor();
  return {
    ...local,
    page,
    visit: (link: string) => page.goto(`${inspector.url.split('#')[0]}#/${link}`),
    press: (name: string) => page.getByRole('button', { name, exact: true }).click(),
    shows: (status: string) => page.locator('header .pill', { hasText: status }).waitFor(),
    lit: () => page.locator('.chart .node.current .label').allTextContents(),
    names: () => page.locator('.row-link').allTextContents(),
  };
}

test('a flow is started from the form, watched to its end, and stepped back through', async (context) => {
  const { page, network, press, shows, lit } = await inspect(context);
  expect(page.url()).not.toContain('ptk_');
  await page.getByRole('link', { name: 'Start one' }).click();
  await page.getByRole('link', { name: 'orders.place' }).click();
  await page.getByLabel('Seller').fill('Bolt');
  await page.getByLabel('Crates').fill('3');
  await press('Start as Acme');

  await page.getByText(/Waiting for a decision: decide since \d/).waitFor();
  await poll(lit).toEqual(['Await approval']);
  await page.getByRole('radio', { name: 'Yes' }).check();
  await press('Send answer');
  await shows('Completed');
  await poll(lit).toEqual([]);
  const [flow] = (await network.node('Acme').flows.list({ name: 'orders.place' })).flows;
  expect(flow.output).toMatchObject({ data: { crates: 3 } });
  expect(await page.locator('.step.done').first().textContent()).toMatch(/^Find seller\s*<?\d+ ms$/);

  await press('Step back');
  await poll(lit).toEqual(['Record order', 'Process output']);
  await page.getByRole('slider', { name: 'History' }).press('Home');
  await poll(lit).toEqual(['Find seller']);
  await page.keyboard.press(']');
  await poll(() => page.locator('output').textContent()).toContain('2 of ');
  const [words, states] = [await page.locator('output').textContent(), await lit()];

  // The link holds the moment, and a new tab needs no token of its own.
  const tab = await page.context().newPage();
  await tab.goto(page.url());
  expect(await tab.locator('output').textContent()).toBe(words);
  await poll(() => tab.locator('.chart .node.current .label').allTextContents()).toEqual(states);
});

test("the node's objection to an input is shown at its field, and nothing typed is lost", async (context) => {
  const { page, visit, press, shows, network } = await inspect(context, { expectedErrors: /status of 4\d\d/ });
  await visit('start?node=Bolt&flow=yo.reply');
  await page.getByLabel('Id', { exact: true }).fill('nonsense');
  await page.getByLabel('Message').fill('Hello');
  await press('Start as Bolt');
  await page
    .locator('.field', { has: page.locator('[aria-invalid=true]') })
    .getByText('expected the ref')
    .waitFor();
  await press('Edit as JSON');
  expect(JSON.parse(await page.getByLabel('Input').inputValue())).toEqual({ id: 'nonsense', message: 'Hello' });

  await page.getByRole('link', { name: 'yo.send' }).click();
  await page.getByLabel('To 1').fill('Acme');
  await press('Start as Bolt');
  await shows('Completed');
  expect((await network.node('Acme').vault.one(Yo)).data.message).toBe('Yo!');
});

test('a transaction is followed from the vault to its parent, with its signatures checked', async (context) => {
  const { page, run, shows } = await inspect(context);
  const [sent] = await run('Acme', sendYo, { to: ['Bolt'], message: 'First' });
  const reply = await run('Bolt', replyToYo, { id: sent.id, message: 'Second' });
  await page.keyboard.press('v');
  await page.getByRole('cell', { name: 'Second' }).waitFor();
  await page.keyboard.press('j');
  await page.keyboard.press('Enter');

  await shows('Fully signed');
  const region = (name: string) => page.getByRole('region', { name });
  expect(await region('Signatures').getByText('Valid', { exact: true }).count()).toBe(reply.signatures.length + 1);
  expect(await region('Inputs').textContent()).toContain('First');
  expect(await region('Outputs').textContent()).toContain('Second');
  await region('Ancestors').getByText(sent.id.slice(0, 8)).click();
  await page.getByRole('heading', { name: `Transaction ${sent.id.slice(0, 8)}` }).waitFor();
  expect(await region('Outputs').textContent()).toContain(`consumed by ${reply.id.slice(0, 8)}`);

  await page.route(`**/transactions/${reply.id}`, async (route) => {
    const response = await route.fetch();
    await route.fulfill({ response, body: (await response.text()).replace('Second', 'Altered') });
  });
  await page.keyboard.press('/');
  await page.keyboard.type(`${reply.id}\n`);
  await shows('Not valid');
  expect(await page.getByRole('alert').textContent()).toContain('Its content has another id');
});

test('a held flow is retried, and another is killed', async (context) => {
  const { page, network, desk, price, visit, press, shows, names } = await inspect(context);
  const [first, second] = [
    await network.node('Acme').start(price, null),
    await network.node('Bolt').start(price, null),
  ];
  await press('Held');
  await poll(names).toEqual(['desk.price', 'desk.price']);
  await page.getByRole('row', { name: /Acme/ }).click();
  await page.getByText('There are no rates for today.').waitFor();
  desk.hasRates = true;
  await press('Retry');
  await shows('Completed');
  expect(await first.result).toBe(42);

  await visit(`flows/${second.id}?node=Bolt`);
  await press('Kill…');
  await press('Cancel');
  expect((await second.info()).status).toBe('held');
  await press('Kill…');
  await press('Kill the flow');
  await shows('Killed');
  expect((await second.info()).status).toBe('killed');
});

test('a flow that settles a transaction is killed only once the risk has been shown', async (context) => {
  const { page, network, visit, press, shows } = await inspect(context, { expectedErrors: /409|503/ });
  const run = await network.node('Acme').flows.get(await settling(network));
  await visit(`flows/${run.id}?node=Acme`);
  for (const answer of ['Cancel', 'Force the kill']) {
    await press('Kill…');
    await press('Kill the flow');
    await page.getByRole('dialog').getByText('can differ for good').waitFor();
    expect((await run.info()).status).toBe('running');
    await press(answer);
  }
  await shows('Killed');
});

test("a peer's markup is text in a message, an error, the context, the list and the ledger", async (context) => {
  const { page, network, ask, run, visit, press } = await inspect(context);
  const asking = await network.node('Acme').start(ask, null);
  await expect(asking.result).rejects.toThrow(MARKUP);
  const [tx] = await run('Bolt', sendYo, { to: ['Acme'], message: MARKUP });
  const showsAsText = async (within: string, text = MARKUP) => {
    await page.locator(within).getByText(text).first().waitFor();
    expect(await page.locator('main img, main b').count()).toBe(0);
  };
  await showsAsText('table');
  await visit(`flows/${asking.id}?node=Acme&tab=data`);
  await showsAsText('[role=alert]', `${MARKUP}\\u202e`);
  await showsAsText('[aria-label=Context]');
  await press('Messages');
  await page
    .getByRole('button', { name: /^From Bolt/ })
    .first()
    .click();
  await showsAsText('[aria-label=Payload]');
  await page.locator('.sequence').getByRole('link', { name: 'Bolt' }).click();
  await page.getByRole('heading', { name: 'desk.ask.responder' }).waitFor();
  await visit('vault?node=Acme');
  await showsAsText('table');
  await visit(`transactions/${tx.id}?node=Acme`);
  await showsAsText('[aria-label=Outputs]');
});

test('the list merges the nodes page by page, and filters by name, party and time', async (context) => {
  const { page, network, desk, price, run, visit, names } = await inspect(context);
  await run('Acme', sendYo, { to: ['Bolt'] });
  desk.hasRates = true;
  await Promise.all(Array.from({ length: 60 }, (_, index) => run(index % 2 ? 'Acme' : 'Bolt', price, null)));
  const links = () => page.locator('.row-link').evaluateAll((all) => all.map((link) => link.getAttribute('href')));
  await page.reload();
  await poll(names).toHaveLength(50);
  const newest = await links();
  await page.getByRole('link', { name: 'Older' }).click();
  await poll(names).toHaveLength(12);
  expect(new Set([...newest, ...(await links())]).size).toBe(62);

  await page.getByLabel('Party').selectOption('Bolt');
  await poll(names).toEqual(['yo.send']);
  await page.getByLabel('Flow', { exact: true }).selectOption('desk.price');
  await page.getByText('No flow matches').waitFor();
  const [{ startedAt }] = (await network.node('Acme').flows.list({ name: 'yo.send' })).flows;
  await visit(`flows?until=${new Date(Date.parse(startedAt) + 1).toISOString()}&node=Acme`);
  await poll(names).toEqual(['yo.send']);
});

test('a flow names the stopped node that it waits for, and the page catches up when that is back', async (context) => {
  const { page, network, visit } = await inspect(context, { expectedErrors: /status of 503|ERR_INTERNET_DISC/ });
  await network.node('Bolt').stop();
  await page.getByText('No answer from Bolt').waitFor();
  const { id } = await network.node('Acme').start(placeOrder, { seller: 'Bolt', crates: 1 });
  await page.getByRole('row', { name: /Waiting for a message from Bolt/ }).waitFor();
  await visit(`flows/${id}?node=Acme`);
  await page.getByText(/Waiting for a message from Bolt since \d/).waitFor();
  await page.context().setOffline(true);
  await page.getByText('Disconnected').waitFor();
  await network.restart('Bolt');
  await page.context().setOffline(false);
  await page.getByRole('button', { name: 'Send answer' }).waitFor();
  await page.locator('.outage').waitFor({ state: 'detached' });
});

test('a single node asks for a token, shows only its own side, and offers what the token may do', async (context) => {
  const { network, price, run } = await localNetwork();
  await run('Bolt', sendYo, { to: ['Acme'] });
  const held = await network.node('Acme').start(price, null);
  const { secret, token } = createToken('auditor', ['read']);
  const server = await listen(createApi(network.node('Acme'), { tokens: [token] }), { port: 0 });
  onTestFinished(() => server.close());
  const page = await openPage(context, `${server.url}/inspector#/flows/${held.id}`, { expectedErrors: /of 401/ });
  await page.getByLabel('Token').fill('ptk_mistyped');
  await page.keyboard.press('Enter');
  await page.getByText('This node does not know the token.').waitFor();
  await page.getByLabel('Token').fill(secret);
  await page.keyboard.press('Enter');
  expect(await page.getByRole('button', { name: 'Retry' }).isDisabled()).toBe(true);
  await page.keyboard.press('f');
  await poll(() => page.locator('.row-link').allTextContents()).toEqual(['desk.price', 'yo.send.responder']);

  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  expect(await background()).toBe('rgb(247, 248, 250)');
  await page.keyboard.press('t');
  await poll(background).toBe('rgb(14, 16, 22)');
  await page.getByRole('button', { name: 'Sign out' }).click();
  await page.reload();
  await page.getByLabel('Token').waitFor();
});

test('answering a flow takes the right to send to it, and not the right to start it', async (context) => {
  const { network } = await localNetwork();
  const run = await network.node('Acme').start(placeOrder, { seller: 'Bolt', crates: 1 });
  const [clerk, officer] = [
    createToken('clerk', ['read', 'start:*']),
    createToken('officer', ['read', 'send:orders.place']),
  ];
  const server = await listen(createApi(network.node('Acme'), { tokens: [clerk.token, officer.token] }), { port: 0 });
  onTestFinished(() => server.close());
  const signedIn = async ({ secret }) => {
    const page = await openPage(context, `${server.url}/inspector#/flows/${run.id}`);
    await page.getByLabel('Token').fill(secret);
    await page.keyboard.press('Enter');
    return page;
  };
  await (await signedIn(clerk)).getByText('This needs a token with the right send:orders.place.').waitFor();
  const page = await signedIn(officer);
  await page.getByRole('radio', { name: 'Yes' }).check();
  await page.getByRole('button', { name: 'Send answer' }).click();
  expect(await run.result).toMatchObject({ data: { crates: 1 } });
});
