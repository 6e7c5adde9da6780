import { describe, expect, it, onTestFinished } from 'vitest';
import type { StateType } from '../../../src/ledger/states/state.js';
import type { VaultQuery } from '../../../src/machines/vault.js';
import type { StatePage } from '../../../src/node/ports/vault-store.js';
import { criteriaOf, filterSchema } from '../../../src/node/vault/criteria.js';
import { Connection } from '../../../src/storage/sqlite/connection.js';
import { openDatabase } from '../../../src/storage/sqlite/open.js';
import { Filter } from '../../../src/storage/sqlite/vault/query/filter.js';
import { installIndexes } from '../../../src/storage/sqlite/vault/query/indexes.js';
import { pageSql } from '../../../src/storage/sqlite/vault/query/paging.js';
import { acme } from '../../ledger/fixtures.js';
import { ACCOUNTS, contracts, Indexed, owner, refOf } from '../suite/fixtures.js';

function connect(): Connection {
  const database = openDatabase(':memory:', owner);
  onTestFinished(() => void database.close());
  return new Connection(database);
}

/** How each branch of a page's SQL reaches its states, with "+ sort" if it must sort all that it finds. */
function planOf(query: VaultQuery, page: Partial<StatePage> = {}): string[] {
  const db = connect();
  const catalogue = installIndexes(db, contracts.stateTypes);
  const filter = new Filter(db, catalogue, criteriaOf(Indexed, filterSchema.parse(query)));
  const sql = pageSql(filter, { sort: [], newestFirst: false, limit: 10, ...page });
  const steps = db.all<{ id: number; parent: number; detail: string }>(`EXPLAIN QUERY PLAN ${sql}`, {
    ...filter.parameters,
    anchor: 1,
  });
  expect(steps.filter(({ detail }) => /^SCAN (s|t|states|state_tags|vault_changes)\b/.test(detail))).toEqual([]);
  const nameOf = (index: string): string => `[${filter.indexes.find(({ name }) => name === index)?.paths.join()}]`;
  return steps.flatMap(({ id }) => {
    const inner = steps.filter(({ parent }) => parent === id).map(({ detail }) => detail);
    const search = inner.find((detail) => /^SEARCH (s|t|vault_changes) /.test(detail));
    const sorts = inner.some((detail) => detail.includes('TEMP B-TREE')) ? ' + sort' : '';
    return search
      ? [search.replace(/^.*? USING (COVERING )?(INDEX )?/, '').replace(/declared_\w+/, nameOf) + sorts]
      : [];
  });
}

const by = (...paths: string[]): StatePage['sort'] => paths.map((path) => ({ path, descending: false }));
const TAG = 'PRIMARY KEY (tag=? AND type=? AND consumed=?)';

describe('the plan of a page', () => {
  it.each<[string, VaultQuery, Partial<StatePage>, string[]]>([
    ['no filter', {}, {}, ['states_by_type (type=? AND consumed=?)']],
    [
      'a time',
      { recordedAt: { from: '2030-01-01T00:00:00.000Z' } },
      {},
      ['states_by_type (type=? AND consumed=? AND recorded_at>?)'],
    ],
    ['an indexed value', { where: { a: 1 } }, {}, ['[a] (consumed=? AND <expr>=?)']],
    [
      'an indexed value, of any status',
      { where: { a: true }, status: 'all' },
      {},
      Array(2).fill('[a] (consumed=? AND <expr>=?)'),
    ],
    ['an indexed list', { where: { a: { in: [1, 2] } } }, { sort: by('a') }, ['[a] (consumed=? AND <expr>=?)']],
    [
      'an indexed prefix',
      { where: { a: { prefix: 'x' } } },
      { sort: by('a') },
      ['[a] (consumed=? AND <expr>>? AND <expr><?)'],
    ],
    [
      'an indexed order, descending',
      {},
      { sort: [{ path: 'a', descending: true }], newestFirst: true },
      ['[a] (consumed=?)'],
    ],
    [
      'two fields of one index',
      { where: { b: 'x', 'n.x': { gt: 1 } } },
      { sort: by('n.x') },
      ['[b,n.x] (consumed=? AND <expr>=? AND <expr>>? AND <expr><?)'],
    ],
    ['a linear id', { linearId: 'x', where: { a: 1 } }, {}, [TAG]],
    ['a participant', { participant: acme.party }, {}, [TAG]],
    ['an account', { account: ACCOUNTS[0], owner: acme.party }, {}, [TAG]],
    ['refs', { refs: [refOf('a')] }, {}, ['INTEGER PRIMARY KEY (rowid=?) + sort']],
    ['a snapshot', {}, { version: 5 }, ['states_by_type (type=? AND consumed=?)', 'PRIMARY KEY (version>?) + sort']],
  ])('seeks to %s', (_, query, page, expected) => {
    expect(planOf(query, page)).toEqual(expected);
  });

  it('seeks to a cursor, however many states tie with it', () => {
    expect(planOf({}, { sort: by('a'), after: refOf('a') })).toEqual([
      '[a] (consumed=? AND <expr>>?)',
      '[a] (consumed=? AND <expr>=? AND recorded_at>?)',
      '[a] (consumed=? AND <expr>=? AND recorded_at=? AND rowid>?)',
    ]);
    expect(planOf({ participant: acme.party }, { after: refOf('a') })).toEqual([
      TAG.replace(')', ' AND recorded_at>?)'),
      TAG.replace(')', ' AND recorded_at=? AND state>?)'),
    ]);
  });
});

describe('declared indexes', () => {
  it('follow the declarations from one start to the next', () => {
    const db = connect();
    const install = (indexes: StateType['indexes']): unknown => {
      installIndexes(db, [{ ...Indexed, indexes }]);
      return db.value("SELECT count(*) FROM sqlite_schema WHERE name GLOB 'declared_*'");
    };
    expect([install(['a', 'b']), install(['a', ['a'], 'A', ['a', 'b']]), install([])]).toEqual([2, 3, 0]);
  });
});
