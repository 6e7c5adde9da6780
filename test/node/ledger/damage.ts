import { expect, it } from 'vitest';
import { Cash, payCash } from '../../../examples/cash/app.js';
import { txIdOf } from '../../../src/index.js';
import { hash } from '../../ledger/fixtures.js';
import { failureOf } from '../../support.js';
import { issueTo, makeKeys, purse, select, type TestDatabase } from './purse.js';

/** SQL that damages a ledger. `$coin` is an unspent coin of ours, `$spent` a spent one, and `$paid` one that we paid. */
export type Damage = readonly (readonly [fault: string, sql: string])[];

export const COMMON_DAMAGE: Damage = [
  ['data', `UPDATE states SET data = '{"amount":{"minorUnits":7}}' WHERE ref = '$coin'`],
  ['data', `UPDATE states SET data = '{}' WHERE ref = '$paid'`],
  ['type', `UPDATE states SET type = 'other' WHERE ref IN ('$coin', '$spent')`],
  ['notary', `UPDATE states SET notary_key = 'other' WHERE ref = '$coin'`],
  ['encumbrance', `UPDATE states SET encumbrance = 1 WHERE ref = '$coin'`],
  ['coin', `UPDATE states SET minor_units = 1, coin_account = '' WHERE ref = '$coin'`],
  ['visibility', `UPDATE states SET ours_in = NULL, shown_in = NULL WHERE ref = '$coin'`],
  ['visibility', `UPDATE states SET ours_in = 1, shown_in = 1 WHERE ref = '$paid'`],
  ['missing', `DELETE FROM states`],
];

/** Acme has spent one coin, and has one for an account and one of change. */
async function ledger(create: () => TestDatabase) {
  const wallet = await purse(create);
  const { run, account } = wallet;
  const attachment = await wallet.acme.attachments.add(Buffer.from('terms'));
  const [key]: string[] = await run(makeKeys, { count: 1, account });
  const coin = (await run(issueTo, { key, attachment })).ref;
  const spent = (await run(issueTo, { key: wallet.acme.me.key })).ref;
  await run(payCash, { amount: '0.40', currency: 'GBP', issuer: 'Acme', to: 'Bank' });
  const payment = (await wallet.acme.vault.get(Cash, spent)).consumedBy;
  const names = { coin, spent, payment, paid: `${payment}:1`, issue: txIdOf(coin), attachment };
  const tamper = (sql: string) => wallet.tamper(sql.replace(/\$([a-z]+)/g, (_, name) => names[name]));

  async function view() {
    const { vault } = wallet.acme;
    const filters = [{}, { account }, { owner: wallet.acme.me }, { ours: true }, { status: 'consumed' as const }];
    const brief = (states) =>
      Object.fromEntries(states.map(({ recordedAt, consumedAt, ...state }) => [state.ref, state]));
    const updates = vault.track(Cash);
    const tracked = brief((await updates.next()).value.added);
    await updates.return();
    return {
      tracked,
      pages: await Promise.all(filters.map(async (filter) => brief((await vault.query(Cash, filter)).states))),
      totals: await vault.totals(Cash, { sum: 'amount.minorUnits' }),
      selected: [await run(select, { pence: 100, account }), await run(select, { pence: 60 })],
      lacking: (await failureOf(run(select, { pence: 61 }))).code,
    };
  }
  return { wallet, names, tamper, view };
}

/** What a check finds and mends, on any database. */
export function damageSuite(create: () => TestDatabase, damage: Damage, damagedAttachment: string): void {
  it('finds each kind of damage to a state, and mends it so that the vault reads as before', async () => {
    const { wallet, tamper, view } = await ledger(create);
    const sound = { checked: { transactions: 3, states: 4, attachments: 1 }, mended: 0, unmended: 0, problems: [] };
    expect(await wallet.acme.checkData(false)).toEqual(sound);
    const before = await view();
    for (const [fault, sql] of [...COMMON_DAMAGE, ...damage]) {
      await tamper(sql);
      const seen = await wallet.acme.checkData(true);
      expect([seen.mended, seen.problems[0]?.faults], sql).toEqual([0, expect.arrayContaining([fault])]);
      const report = await wallet.acme.checkData(false);
      expect([report.unmended, report.problems[0].id], sql).toEqual([0, seen.problems[0].id]);
      expect(await wallet.acme.checkData(true), sql).toEqual(sound);
      expect(await view(), sql).toEqual(before);
    }
  });

  it('ends a feed that has given a damaged state, and refuses its cursor', async () => {
    const { wallet, tamper } = await ledger(create);
    await tamper(COMMON_DAMAGE[0][1]);
    const { vault } = wallet.acme;
    const updates = vault.track(Cash);
    const { cursor } = (await updates.next()).value;
    const ended = failureOf(updates.next());
    await wallet.acme.checkData(false);
    expect(await ended).toMatchObject({ code: 'CURSOR_STALE' });
    expect(await failureOf(vault.track(Cash, { cursor }).next())).toMatchObject({ code: 'CURSOR_STALE' });
  });

  it('reports damaged transactions and attachments, and derives nothing from them', async () => {
    const { wallet, names, tamper, view } = await ledger(create);
    const before = await view();
    const { notarySignature } = await wallet.acme.findTransaction(names.payment);
    await tamper(`UPDATE transactions SET text = replace(text, '"minorUnits":100', '"minorUnits":900') WHERE id = '$issue';
      UPDATE transactions SET text = replace(text, '${notarySignature}', '${hash('a').repeat(2)}'); ${damagedAttachment}`);
    const remedy = expect.stringContaining('partiture recover');
    expect(await wallet.acme.checkData(false)).toMatchObject({
      mended: 0,
      unmended: 3,
      problems: [
        { kind: 'transaction', id: names.issue, faults: ['content'], remedy },
        { kind: 'transaction', id: names.payment, faults: ['signatures'], remedy },
        { kind: 'attachment', id: names.attachment, faults: ['content'], remedy },
      ],
    });
    expect(await view()).toEqual(before);
  });

  it('does not bring back a coin whose spending transaction is gone', async () => {
    const { wallet, names, tamper } = await ledger(create);
    await tamper(`DELETE FROM transactions WHERE id = '$payment'; DELETE FROM attachments`);
    const { mended, problems } = await wallet.acme.checkData(false);
    expect([mended, problems.map(({ id, faults }) => `${id} ${faults.join()}`).sort()]).toEqual([
      0,
      [`${names.attachment} missing`, `${names.payment} missing`, `${names.spent} consumed`].sort(),
    ]);
    expect(await wallet.acme.vault.count(Cash, { refs: [names.spent] })).toBe(0);
  });

  it('finds nothing wrong with a node that pays while it is checked', async () => {
    const { wallet } = await ledger(create);
    let isPaying = true;
    const payments = Array.from({ length: 10 }, () =>
      wallet.run(payCash, { amount: '0.01', currency: 'GBP', issuer: 'Acme', to: 'Bank' }),
    );
    void Promise.allSettled(payments).then(() => (isPaying = false));
    while (isPaying) expect((await wallet.acme.checkData(false)).problems).toEqual([]);
    await Promise.all(payments);
  });
}
