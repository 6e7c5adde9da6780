import { expect, it, onTestFinished } from 'vitest';
import { Cash } from '../../../examples/cash/app.js';
import { createClient } from '../../../src/client/index.js';
import { createApi, createToken } from '../../../src/server/index.js';
import { failureOf } from '../../support.js';
import { issueTo, purse, silent, sqliteDatabase } from '../ledger/purse.js';

async function wallet() {
  const made = await purse(sqliteDatabase);
  const issue = async () => (await made.run(issueTo, { key: made.acme.me.key })).ref;
  async function cursors() {
    const updates = made.acme.vault.track(Cash);
    const feed: string = (await updates.next()).value.cursor;
    await updates.return();
    return { feed, page: (await made.acme.vault.query(Cash, { limit: 1 })).next };
  }
  return Object.assign(made, { issue, cursors });
}

const STALE = { code: 'CURSOR_STALE', message: expect.stringContaining('start again without a cursor') };

it('keeps the cursors of the first release until a loss, and then takes only those since the latest', async () => {
  const made = await wallet();
  const [first] = [await made.issue(), await made.issue()];
  const earlier = [await made.cursors()];
  expect(earlier).toEqual([{ feed: '2', page: first }]);
  while (earlier.length < 3) {
    await made.lose();
    const [, second] = [await made.issue(), await made.issue()];
    const own = await made.cursors();
    await made.network.restart('Acme');
    const third = await made.issue();
    const { vault } = made.acme;
    for (const { feed, page } of earlier) {
      expect(await failureOf(vault.track(Cash, { cursor: feed }).next())).toMatchObject(STALE);
      expect(await failureOf(vault.query(Cash, { cursor: page }))).toMatchObject(STALE);
    }
    expect((await vault.track(Cash, { cursor: own.feed }).next()).value.added).toMatchObject([{ ref: third }]);
    expect((await vault.query(Cash, { cursor: own.page })).states).toMatchObject([{ ref: second }, { ref: third }]);
    expect(await failureOf(vault.query(Cash, { cursor: 'junk' }))).toMatchObject({ code: 'QUERY_INVALID' });
    earlier.push(own);
  }
});

it("ends a client's feed that reconnects after a loss, and refuses its page with 410", async () => {
  const made = await wallet();
  await Promise.all([made.issue(), made.issue()]);
  const { token, secret } = createToken('reader', ['read']);
  const statuses: number[] = [];
  async function fetch(url: string, init: RequestInit) {
    const response = await createApi(made.acme, { tokens: [token], logger: silent }).fetch(new Request(url, init));
    statuses.push(response.status);
    return response;
  }
  const client = createClient({ url: 'http://127.0.0.1', token: secret, fetch });
  onTestFinished(() => client.close());
  const { next } = await client.vault.query(Cash, { limit: 1 });
  const updates = client.vault.track(Cash);
  await updates.next();
  await made.lose();
  for (let count = 0; count < 3; count++) await made.issue();
  expect(await failureOf(updates.next())).toMatchObject(STALE);
  expect(await failureOf(client.vault.query(Cash, { cursor: next }))).toMatchObject(STALE);
  expect(statuses.at(-1)).toBe(410);
});
