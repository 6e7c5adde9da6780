import { expect, it, onTestFinished, vi } from 'vitest';
import { Cash, payCash } from '../../../examples/cash/app.js';
import { KeyPair } from '../../../src/ledger/keys/keys.js';
import { certifyKey } from '../../../src/ledger/keys/key-certificate.js';
import { localMembers } from '../../../src/local/network.js';
import { balanceOf } from '../../examples/wallets.js';
import { hash } from '../../ledger/fixtures.js';
import { failureOf } from '../../support.js';
import { accountOf, askKey, issueTo, makeKeys, purse, recall, rowsOf, select, type TestDatabase } from './purse.js';

function countDerivations(): () => number {
  const spy = vi.spyOn(KeyPair.prototype, 'deriveSeed');
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.filter(([label]) => label.startsWith('confidential:')).length;
}

/** How a node finds its keys again, on any database. */
export function lostKeysSuite(create: () => TestDatabase): void {
  it('takes and spends a payment to a key that it handed out before a loss, also after a restart', async () => {
    const { network, run, lose } = await purse(create);
    const { key } = await run(askKey, 'Acme', 'Bank');
    await run(makeKeys, { count: 300 });
    const { position } = await run(rowsOf, []);
    await lose();
    await run(recall, { position, rows: [] });
    await network.restart('Acme');
    await run(issueTo, { key }, 'Bank');
    expect(await balanceOf(network, 'Acme')).toBe(100);
    await run(payCash, { amount: '0.40', currency: 'GBP', issuer: 'Bank', to: 'Bank' });
    expect(await balanceOf(network, 'Acme', { owner: network.map.party('Acme') })).toBe(60);
  });

  it('derives ahead only after a loss, only for an unknown key, and only once', async () => {
    const { network, run, lose } = await purse(create);
    const derivations = countDerivations();
    await run(rowsOf, [hash('stranger')]);
    await lose();
    await run(recall, { position: 200, rows: [] });
    await run(issueTo, { key: network.map.party('Acme').key }, 'Bank');
    expect(derivations()).toBe(0);
    await run(rowsOf, [hash('stranger')]);
    await network.restart('Acme');
    await run(rowsOf, [hash('another')]);
    expect(derivations()).toBe(200 + 3 * 8);
  });

  it('searches three gaps past the last key that it finds, and further with a wider gap', async () => {
    const { network, run, lose } = await purse(create);
    const keys: string[] = await run(makeKeys, { count: 80 });
    const ours = async (...indexes: number[]) =>
      (
        await run<{ rows: object[] }>(
          rowsOf,
          indexes.map((index) => keys[index]),
        )
      ).rows.length;
    await lose();
    expect(await ours(24)).toBe(0);
    expect(await ours(47, 23, 72)).toBe(2);
    await network.restart('Acme', { keyGap: 9 });
    expect(await ours(72)).toBe(1);
  });

  it('makes no key twice, and after a second loss finds those made since the first', async () => {
    const { network, run, lose } = await purse(create);
    const keys: string[] = await run(makeKeys, { count: 40 });
    const voucher = await run(rowsOf, []);
    await network.restart('Acme');
    keys.push(...(await run<string[]>(makeKeys, { count: 8 })));
    await lose();
    await run(recall, voucher);
    await network.restart('Acme');
    keys.push(...(await run<string[]>(makeKeys, { count: 8 })));
    expect(new Set(keys).size).toBe(56);
    await lose();
    await run(recall, voucher);
    expect(await run(rowsOf, keys.slice(-1))).toMatchObject({ rows: [{ certificate: { key: keys.at(-1) } }] });
  });

  it('learns of a loss that it had not noticed from a position that it never reached', async () => {
    const { network, run, lose } = await purse(create);
    const [first]: string[] = await run(makeKeys, { count: 1 });
    const voucher = await run(rowsOf, []);
    const [second]: string[] = await run(makeKeys, { count: 1 });
    await lose('unnoticed');
    await run(recall, voucher);
    await network.restart('Acme');
    const later: string[] = await run(makeKeys, { count: 2 });
    expect(new Set([first, second, ...later]).size).toBe(4);
    expect((await run<{ rows: object[] }>(rowsOf, [first, second])).rows).toHaveLength(2);
  });

  it('gives a key that it has found its account when that is recalled, and the coins follow', async () => {
    const wallet = await purse(create);
    const { run, lose, account } = wallet;
    const [key]: string[] = await run(makeKeys, { count: 1, account });
    const voucher = await run<{ position: number; rows: object[] }>(rowsOf, [key]);
    await lose();
    const { ref } = await run(issueTo, { key });
    expect(await run(select, { pence: 100 })).toEqual([ref]);
    const found = await run<typeof voucher>(rowsOf, [key]);
    await run(recall, found);
    expect(await run(accountOf, key)).toBeUndefined();
    const updates = wallet.acme.vault.track(Cash, { account });
    expect((await updates.next()).value.added).toEqual([]);
    const next = updates.next();

    await run(recall, { ...voucher, rows: [...found.rows, ...voucher.rows, ...found.rows] });
    expect((await next).value.added).toMatchObject([{ ref }]);
    expect(await run(accountOf, key)).toBe(account);
    expect(await run(select, { pence: 100, account })).toEqual([ref]);
    expect(await failureOf(run(select, { pence: 100 }))).toMatchObject({ code: 'COINS_INSUFFICIENT' });
  });

  it("recalls a key with a random label, which leaves the count as it is, and a peer's certificate", async () => {
    const { network, run } = await purse(create);
    const [acme, bank] = localMembers({ parties: ['Acme', 'Bank'] }, new Uint8Array(32)).map(
      ({ identity }) => identity.keys,
    );
    const label = 'f'.repeat(32);
    const [own, theirs] = [acme, bank].map((legal) =>
      certifyKey(new KeyPair(legal.deriveSeed(`confidential:${label}`)), legal, network.map.id),
    );
    await run(recall, { position: 0, rows: [{ certificate: own, label }, { certificate: theirs }] });
    await run(issueTo, { key: own.key });
    await run(payCash, { amount: '1', currency: 'GBP', issuer: 'Acme', to: 'Bank' });
    expect(await run(rowsOf, [own.key, theirs.key])).toEqual({ position: 0, rows: [{ certificate: own, label }] });
  });
}
