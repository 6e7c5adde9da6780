import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { connectTo } from '../../src/storage/sqlite/driver.js';
import { describe, expect, it, vi } from 'vitest';
import { sqliteStorage } from '../../src/index.js';
import { sha256 } from '../../src/base/platform.js';
import { splitRange, wholeRange } from '../../src/machines/protocols/healing/fingerprints.js';
import type { Tag } from '../../src/node/ports/vault-store.js';
import { postgresStorage } from '../../src/postgres/index.js';
import { migrateToPostgres } from '../../src/storage/migration/migrate.js';
import { bolt, hash } from '../ledger/fixtures.js';
import { ACCOUNTS, Coin, coin, ended, flow, Indexed, keyRow, open, owner, Plain } from '../storage/suite/fixtures.js';
import { refOf, transaction, type Opened } from '../storage/suite/fixtures.js';
import { failureOf, scratchFolder } from '../support.js';
import { sharedPostgres } from './postgres-fixtures.js';
import { skipsPostgres } from './postgres-server.js';

const AWKWARD = 'it\'s "quoted", {braced}\\ \t 😀 é';
const ATTACHMENT = Uint8Array.from({ length: 700_000 }, (_, index) => index % 251);
const [EARLY_KEY, LATE_KEY] = [hash('early key'), hash('late key')];
const TAGS: Tag[] = [
  { kind: 'owner', value: owner.key },
  { kind: 'participant', value: bolt.party.key },
  { kind: 'account', value: ACCOUNTS[0] },
  { kind: 'account', value: ACCOUNTS[1] },
  { kind: 'linearId', value: AWKWARD },
  { kind: 'externalId', value: 'order 1' },
];

const shareOf = (label: string, rest = {}) => ({ peer: bolt.party.key, txId: hash(label), ...rest });

const claimOf = (label: string, timing: 'within' | 'late' = 'within') => ({
  txId: hash(label),
  inputs: [refOf('first')],
  references: [],
  timing,
});

const selectionOf = (flowId: string, account?: string) => ({
  flowId,
  selection: 0,
  criteria: { type: Coin.name, status: 'unconsumed', tags: [] } as const,
  amount: { minorUnits: 5, currency: 'GBP' },
  account,
  maxCoins: 100,
  countsLocked: true,
  yields: false,
});

/** Puts some of everything into a database, and more than a page of states and of shares. */
async function fill({ storage, commit, record }: Opened) {
  await commit({ keys: [{ ...keyRow(EARLY_KEY, owner.key, ACCOUNTS[0]), label: 'label' }] });
  await record(
    transaction('first', [
      coin(5),
      coin(6),
      coin(2 ** 53 - 1, { currency: 'XAU' }),
      coin(7, { owners: [EARLY_KEY] }),
      coin(8, { owners: [LATE_KEY] }),
      { data: { z: AWKWARD, a: [1e21, -0.1, null] }, linearId: AWKWARD, externalId: 'order 1', encumbrance: 0 },
      { visibility: 'hidden' },
      { participants: [bolt.party.key], schedule: { atMs: 5_000, flow: 'remind', input: { note: AWKWARD } } },
    ]),
    transaction(
      'many',
      Array.from({ length: 1_100 }, (_, a) => ({ type: Indexed.name, data: { a } })),
    ),
  );
  await record(transaction('second', [coin(5)], [refOf('first')], 2_000));
  await commit({
    keys: [keyRow(LATE_KEY, owner.key, ACCOUNTS[1])],
    flows: [
      flow('waiting', { clientId: AWKWARD, checkpoint: AWKWARD, wakeAtMs: 9_000.5, peers: [AWKWARD], waits: '[]' }),
      flow('held', { status: 'held', error: '{}', initiator: bolt.party.key, origin: 'peer' }),
      ended('done', { output: '1' }),
    ],
    blobs: [{ flowId: 'waiting', key: 'tx', text: AWKWARD }],
    history: [{ flowId: 'waiting', slot: 0, text: AWKWARD }],
    outbox: [{ id: 7, flowId: 'waiting', peer: bolt.party.key, line: AWKWARD }],
    facts: [{ name: 'fact', value: AWKWARD }],
    shares: [
      shareOf('second', { terms: AWKWARD, voucher: 'voucher', receipt: 'receipt' }),
      shareOf('first', { isInferred: true }),
      shareOf('first', { peer: hash('another peer') }),
      ...Array.from({ length: 1_100 }, (_, index) => shareOf(`shared ${index}`)),
    ],
  });
  await storage.selectCoins(selectionOf('waiting'));
  await storage.claim([claimOf('too late', 'late'), claimOf('second')]);
  await storage.putAttachment(sha256(ATTACHMENT), ATTACHMENT);
  await commit({ facts: [{ name: 'last', value: '' }] });
}

/** Goes on working with a database, and gives all of its answers. */
async function carryOn({ storage, commit, record }: Opened) {
  const version = await storage.vaultVersion();
  await record(transaction('third', [coin(9)], [refOf('second')], 3_000));
  await commit({ shares: [shareOf('third'), shareOf('second', { receipt: 'newer' })] });
  const shares = await storage.listShares(bolt.party.key, { after: 0, limit: 2_000, onlyInferred: false });
  const page = { sort: [], newestFirst: false, limit: 2_000 };
  const states = (type: string, tags: Tag[] = []) => storage.queryStates({ type, status: 'all', tags }, page);
  const links = await storage.loadLinks(['first', 'second', 'third'].map(hash));
  return {
    versions: [version, await storage.vaultVersion()],
    states: await Promise.all([Coin, Plain, Indexed].map(({ name }) => states(name))),
    tagged: await Promise.all(
      TAGS.map(async (tag) => [...(await states(Coin.name, [tag])), ...(await states(Plain.name, [tag]))]),
    ),
    hidden: await storage.loadStates([refOf('first', 6)]),
    order: links.toSorted((a, b) => a.position - b.position).map(({ id, parents }) => [id, parents]),
    texts: await storage.loadTransactions([hash('first')]),
    // Positions may have gaps, which differ between the databases.
    shares: shares.map((share) => ({ ...share, position: undefined })),
    fingerprints: [
      await wholeRange(storage, bolt.party.key),
      await wholeRange(storage, hash('another peer')),
      ...(await splitRange(storage, bolt.party.key, '')),
    ],
    flows: await storage.listFlows({}, { limit: 10 }),
    waiting: await storage.loadFlows([(await storage.flowIdByClientId(AWKWARD))!]),
    parts: [await storage.loadBlobs('waiting', ['tx']), await storage.loadHistory('waiting')],
    due: [await storage.wakeTimes({ limit: 10 }), await storage.listSchedules({ limit: 10 })],
    outbox: await storage.loadOutbox(bolt.party.key, { afterId: 0, limit: 10, maxBytes: 1_000 }),
    fact: await storage.loadFact('fact'),
    keys: [await storage.loadKeys([EARLY_KEY]), await storage.loadKeys([LATE_KEY])],
    coins: [
      await storage.selectCoins(selectionOf('waiting')),
      await storage.selectCoins(selectionOf('held', ACCOUNTS[1])),
    ],
    verdicts: await storage.claim([claimOf('second'), claimOf('too late'), claimOf('double spend')]),
    attachment: sha256((await storage.readAttachment(sha256(ATTACHMENT)))!),
  };
}

describe.skipIf(skipsPostgres())('a migration from SQLite', () => {
  const postgres = sharedPostgres();

  async function stoppedNode() {
    const [file, to] = [path.join(scratchFolder(), 'node.db'), { url: postgres.url, schema: postgres.newSchema() }];
    const sqlite = () => open(() => sqliteStorage({ file }));
    const source = await sqlite();
    await fill(source);
    await source.storage.close();
    const switchOver = vi.fn(async () => undefined);
    const migrate = (from = {}) => migrateToPostgres({ file, owner, ...from }, to, switchOver);
    const refusal = async (from = {}) => {
      const { code } = await failureOf(migrate(from));
      expect(switchOver).not.toHaveBeenCalled();
      return code;
    };
    return { file, to, sqlite, migrate, refusal, switchOver, target: () => open(() => postgresStorage(to)) };
  }

  it('gives a database that goes on as the original does', async () => {
    const { sqlite, target, migrate, switchOver } = await stoppedNode();
    const { rows, unfinishedFlows } = await migrate();
    expect(Object.keys(rows).filter((table) => rows[table] === 0)).toEqual([]);
    expect([unfinishedFlows, switchOver.mock.calls.length]).toEqual([2, 1]);
    const answers = await carryOn(await target());
    expect(answers).toEqual(await carryOn(await sqlite()));
    expect(answers.tagged.map(({ length }) => length)).not.toContain(0);
    expect([answers.shares.length, answers.fingerprints[0].count]).toEqual([1_103, 1_103]);
    expect(answers.verdicts.map(({ outcome }) => outcome)).toEqual(['signed', 'late', 'conflict']);
  });

  it("refuses a file that is missing, in use or another node's", async () => {
    const { file, sqlite, refusal } = await stoppedNode();
    expect(await refusal({ file: `${file}.gone` })).toBe('STORAGE_MISSING');
    writeFileSync(`${file}.cut`, '');
    expect(await refusal({ file: `${file}.cut` })).toBe('STORAGE_MISSING');
    expect(await refusal({ owner: { ...owner, ...bolt.party } })).toBe('STORAGE_OWNER_MISMATCH');
    await sqlite();
    expect(await refusal()).toBe('STORAGE_IN_USE');
  });

  it('refuses a schema that is in use or holds records, and leaves it as it was', async () => {
    const { to, target, refusal } = await stoppedNode();
    const { storage, commit } = await target();
    expect(await refusal()).toBe('STORAGE_IN_USE');
    await commit({ flows: [flow('newer')] });
    await storage.close();
    expect(await refusal()).toBe('STORAGE_NOT_EMPTY');
    expect(await postgres.column(`SELECT id FROM ${to.schema}.flows`)).toEqual(['newer']);
  });

  it('notices a row that arrived changed, and keeps none of the copy', async () => {
    const { to, target, refusal } = await stoppedNode();
    await (await target()).storage.close();
    await postgres.column(`CREATE FUNCTION ${to.schema}.spoil() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN NEW.minor_units := NEW.minor_units - 1; RETURN NEW; END'`);
    await postgres.column(`CREATE TRIGGER spoil BEFORE INSERT ON ${to.schema}.states
      FOR EACH ROW EXECUTE FUNCTION ${to.schema}.spoil()`);
    expect(await refusal()).toBe('MIGRATION_FAILED');
    expect(await postgres.column(`SELECT id FROM ${to.schema}.flows`)).toEqual([]);
  });

  it('refuses to leave behind a table that it does not know', async () => {
    const { file, refusal } = await stoppedNode();
    connectTo(file).exec('CREATE TABLE orders (id)').close();
    expect(await refusal()).toBe('MIGRATION_FAILED');
  });
});
