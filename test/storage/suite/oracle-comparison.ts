import fc from 'fast-check';
import { expect, it } from 'vitest';
import type { VaultState, VaultUpdate } from '../../../src/machines/vault.js';
import { criteriaOf, filterSchema } from '../../../src/node/vault/criteria.js';
import { vaultStateOf } from '../../../src/node/vault/reading.js';
import { seeded } from '../../ledger/fixtures.js';
import { filter, history, path, type Commit } from './arbitraries.js';
import {
  contracts,
  Indexed,
  open,
  Plain,
  refOf,
  refsOf,
  transaction,
  type Opened,
  type StorageFactory,
} from './fixtures.js';
import { compare, Oracle, valueAt } from './oracle.js';

const type = fc.constantFrom(Plain.name, Indexed.name);
const sort = fc.oneof(
  fc.constantFrom<string[]>([], ['a'], ['-a'], ['b', 'n.x'], ['-b', '-n.x']),
  fc.array(
    fc.oneof(
      path,
      path.map((name) => `-${name}`),
    ),
    { maxLength: 3 },
  ),
);
const paging = fc.record({
  sort,
  newestFirst: fc.constantFrom(undefined, true, false),
  limit: fc.integer({ min: 1, max: 7 }),
});
// Shrinking a whole history takes minutes, so a failure names its query instead.
const runs = { ...seeded, numRuns: 25, endOnFailure: true };

async function play({ commit }: Opened, oracle: Oracle, commits: readonly Commit[]): Promise<void> {
  for (const { keys, transactions } of commits) {
    keys.forEach((key) => oracle.learn(key));
    transactions.forEach((tx) => oracle.record(tx));
    await commit({ keys, transactions });
  }
}

export function oracleSuite(create: StorageFactory): void {
  it('pages, counts and sums the same', async () => {
    let matched = 0;
    const queries = fc.array(fc.tuple(type, filter, paging, fc.constantFrom([], ['b'], ['missing', 'b'])), {
      minLength: 30,
      maxLength: 30,
    });
    const property = fc.asyncProperty(history, queries, async (commits, cases) => {
      const [opened, oracle] = [await open(create()), new Oracle()];
      await play(opened, oracle, commits);
      for (const [name, given, page, groupBy] of cases) {
        const expected = oracle.query(name, { ...given, ...page });
        const found: VaultState[] = [];
        let cursor: string | undefined;
        do {
          const { states, next } = await opened.vault.query(name, { ...given, ...page, cursor });
          found.push(...states);
          cursor = next;
        } while (cursor && found.length <= expected.length);
        expect(found, JSON.stringify([name, given, page])).toEqual(expected);
        expect(await opened.vault.count(name, given)).toBe(expected.length);
        matched += Number(expected.length > page.limit);

        const groups = new Map<string, { group: object; count: number; sum: number }>();
        if (groupBy.length === 0) groups.set('{}', { group: {}, count: 0, sum: 0 });
        for (const { data } of expected.toSorted((a, b) => compare(valueAt(a.data, 'b'), valueAt(b.data, 'b')))) {
          const group = Object.fromEntries(groupBy.map((each) => [each, valueAt(data, each)]));
          const { count = 0, sum = 0 } = groups.get(JSON.stringify(group)) ?? {};
          groups.set(JSON.stringify(group), { group, count: count + 1, sum: sum + Number(valueAt(data, 'i')) });
        }
        expect(await opened.vault.totals(name, { ...given, groupBy, sum: 'i' })).toEqual([...groups.values()]);
      }
    });
    await fc.assert(property, runs);
    expect(matched, 'queries of more than one page').toBeGreaterThan(100);
  });

  it('tracks its way to the same states, adding none twice and removing none that it lacks', async () => {
    let changes = 0;
    const queries = fc.array(fc.tuple(type, filter), { minLength: 15, maxLength: 15 });
    const property = fc.asyncProperty(history, fc.nat(8), queries, async (commits, split, cases) => {
      const [opened, oracle] = [await open(create()), new Oracle()];
      await play(opened, oracle, commits.slice(0, split));
      const version = await opened.storage.vaultVersion();
      const before = cases.map(([name, given]) => oracle.query(name, given));
      const trackers = cases.map(([name, given]) => opened.vault.track(name, given));
      const snapshots = await Promise.all(trackers.map(async (each) => (await each.next()).value as VaultUpdate));
      expect(snapshots.map(({ added }) => added)).toEqual(before);
      await play(opened, oracle, commits.slice(split));
      for (const [index, [name, given]] of cases.entries()) {
        const held = new Set(refsOf(before[index]!));
        const versions = { after: version, upTo: await opened.storage.vaultVersion() };
        const criteria = criteriaOf(contracts.state(name).type, filterSchema.parse(given));
        const earlier = await opened.storage.queryStates(criteria, {
          sort: [],
          newestFirst: false,
          limit: 999,
          version,
        });
        expect(earlier.map(vaultStateOf)).toEqual(before[index]);
        const { length } = await opened.storage.vaultChanges(criteria, versions);
        changes += length;
        for (let update = 0; update < length; update++) {
          const { added, removed } = (await trackers[index]!.next()).value as VaultUpdate;
          for (const { ref } of removed) expect(held.delete(ref)).toBe(true);
          for (const { ref } of added) expect(held.size).toBeLessThan(held.add(ref).size);
        }
        expect(held, JSON.stringify([name, given])).toEqual(new Set(refsOf(oracle.query(name, given))));
      }
    });
    await fc.assert(property, runs);
    expect(changes).toBeGreaterThan(300);
  });

  it('tells any two doubles apart', async () => {
    const { vault, record } = await open(create());
    const bits = fc.sample(fc.bigInt({ min: 1n, max: 0x7fe0000000000000n }), {
      ...seeded,
      numRuns: 400,
      unbiased: true,
    });
    const values = [...new Float64Array(BigUint64Array.from(bits.flatMap((each) => [each, each + 1n])).buffer)];
    await record(
      transaction(
        't',
        values.map((a) => ({ type: Indexed.name, data: { a } })),
      ),
    );
    for (const [index, a] of values.entries())
      expect((await vault.one(Indexed, { where: { a } })).ref).toBe(refOf('t', index));
    const { states } = await vault.query(Indexed, { sort: ['a'], limit: 999 });
    expect(states.map(({ data }) => valueAt(data, 'a'))).toEqual(values.toSorted((a, b) => a - b));
  });
}
