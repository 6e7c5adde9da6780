import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connectTo } from '../../src/storage/sqlite/driver.js';
import { describe, expect, it, onTestFinished } from 'vitest';
import { readTokens } from '../../src/host/node-dir/token-files.js';
import { createNode, MemoryNetwork } from '../../src/index.js';
import { FilteredTransaction } from '../../src/ledger/transactions/filtered-transaction.js';
import { NEWEST_LEVEL } from '../../src/ledger/network/network-level.js';
import { SignedTransaction } from '../../src/ledger/transactions/signed-transaction.js';
import { encodeFrame, encodeLine } from '../../src/runtime/sessions/wire.js';
import { VirtualClock } from '../../src/testing/virtual-clock.js';
import { partiture } from '../cli/processes.js';
import { failureOf, scratchFolder } from '../support.js';
import { flowsOf, REOPENED_MS } from './finish.js';
import { filesIn, readFolder, RELEASES, unpack } from './folders.js';

// What a later release wrote is refused with its cause and remedy, and stays as it was. Peers over TLS are in
// test/transport/tls/authentication.test.ts, and what needs a server in test/services/newer.test.ts.

const release = RELEASES.at(-1);

function copy() {
  const network = scratchFolder();
  unpack(release, network);
  const file = (path: string) => join(network, path);
  return {
    file,
    contents: () => filesIn(network).map((path) => [path, readFileSync(path, 'latin1')]),
    read: (path: string) => JSON.parse(readFileSync(file(path), 'utf8')),
    /** A later format may also have fields that this release does not know. */
    raise(path: string, format = 2) {
      writeFileSync(file(path), JSON.stringify({ ...this.read(path), format, novelty: true }));
    },
    sql<T>(path: string, work: (database: ReturnType<typeof connectTo>) => T): T {
      const database = connectTo(file(path));
      try {
        return work(database);
      } finally {
        database.close();
      }
    },
  };
}

/** Starts one node, whose peers are all down. */
async function startAlone(folder: string) {
  const { options, storage } = await readFolder(release, folder);
  const [clock, wires, warnings] = [new VirtualClock(REOPENED_MS), new MemoryNetwork(), []];
  const warn = (fields: object) => void warnings.push(fields);
  const parts = { clock, logger: { info() {}, warn, error: warn }, transport: wires.transport() };
  const node = await createNode({ ...options, ...parts, storage: await storage() });
  onTestFinished(() => node.stop());
  await clock.settle();
  return { node, clock, wires, warnings };
}

describe('from a later release', () => {
  it.each([
    ['acme/config.json', 'start @acme'],
    ['acme/node.key', 'start @acme'],
    ['acme/network-map.json', 'start @acme'],
    ['acme/data/network-map.json', 'start @acme'],
    ['bolt/network-map.json', 'node set-map @bolt/network-map.json --dir @acme'],
    ['acme/node-file.json', 'network add @acme/node-file.json --dir @operator'],
    ['operator/operator.key', 'network remove Bolt --dir @operator'],
    ['operator/network-map.json', 'network remove Bolt --dir @operator'],
    ['chain-proof.json', 'verify @chain-proof.json --dir @acme'],
    ['parts-proof.json', 'verify @parts-proof.json --dir @acme'],
  ])('%s is refused by "partiture %s"', async (path, command) => {
    const network = copy();
    const newest = path.endsWith('network-map.json') ? NEWEST_LEVEL : 1;
    network.raise(path, newest + 1);
    const before = network.contents();
    const { code, stderr } = await partiture(
      ...command.split(' ').map((word) => (word.startsWith('@') ? network.file(word.slice(1)) : word)),
    );
    expect(stderr).toMatch(
      new RegExp(
        `^FORMAT_UNSUPPORTED: .* has format ${newest + 1}, but .* up to format ${newest}\\. Upgrade partiture-ts\\.\n$`,
      ),
    );
    expect(code).toBe(1);
    expect(network.contents()).toEqual(before);
  });

  it('a token is refused, and the others still count', async () => {
    const network = copy();
    await partiture('token', 'create', 'other', '--right', 'read', '--dir', network.file('acme'));
    network.raise('acme/tokens/admin.json');
    const [before, faults] = [network.contents(), []];
    const tokens = await readTokens(network.file('acme/tokens'), (thrown) => faults.push(thrown));
    expect(tokens.map(({ name }) => name)).toEqual(['other']);
    expect(faults).toMatchObject([
      { code: 'FORMAT_UNSUPPORTED', message: expect.stringMatching(/admin\.json has format 2.*Upgrade/) },
    ]);
    expect(network.contents()).toEqual(before);
  });

  it('an SQLite database is refused', async () => {
    const network = copy();
    network.sql('notary/data/node.db', (database) => database.pragma('user_version = 999'));
    const before = network.contents();
    expect(await failureOf(startAlone(network.file('notary')))).toMatchObject({
      code: 'STORAGE_TOO_NEW',
      message: expect.stringMatching(/node\.db has schema version 999.*Upgrade/),
    });
    expect(network.contents()).toEqual(before);
  });

  it('a checkpoint holds its flow', async () => {
    const network = copy();
    const raise = `UPDATE flows SET checkpoint = json_set(checkpoint, '$.format', 2), wake_at = 0 WHERE checkpoint NOT NULL`;
    const checkpoints = (database) => database.prepare('SELECT id, checkpoint, trail FROM flows ORDER BY id').all();
    const before = network.sql('validator/data/node.db', (database) => checkpoints(database.exec(raise)));
    const { node } = await startAlone(network.file('validator'));
    const errors = (await flowsOf(node, ['running', 'held'])).map(({ error }) => `${error?.code}: ${error?.message}`);
    expect([...new Set(errors)]).toEqual([expect.stringMatching(/^CHECKPOINT_UNREADABLE: .*format 2.*later release/)]);
    await node.stop();
    expect(network.sql('validator/data/node.db', checkpoints)).toEqual(before);

    network.sql('validator/data/node.db', (database) => database.exec(raise.replace(', 2)', ', 1)')));
    const upgraded = await startAlone(network.file('validator'));
    const codes = (await flowsOf(upgraded.node, ['held'])).map(({ error }) => error?.code);
    expect(codes).not.toContain('CHECKPOINT_UNREADABLE');
  });

  it('a filtered transaction is refused', () => {
    expect(() => FilteredTransaction.parse({ format: 2, groups: {} })).toThrow(/needs a later release/);
  });

  it('a transaction is refused', () => {
    const { networkId, transactions } = copy().read('chain-proof.json');
    const [signed] = transactions;
    expect(() => SignedTransaction.parse({ ...signed, tx: { ...signed.tx, format: 2 } }, networkId)).toThrow(
      /a later format needs a later release/,
    );
  });

  it('a frame is dropped, and starts nothing', async () => {
    const { node, clock, wires, warnings } = await startAlone(copy().file('validator'));
    const header = { session: '01b8dac5-b400-7000-8000-000000000000.1', seq: 0, openedAt: REOPENED_MS, version: 1 };
    const frame = Buffer.from(
      encodeFrame([encodeLine({ header: { ...header, flow: 'frozen.tell' }, payload: '"hi"' })]),
    );
    const heard = async (text: string) => {
      wires.deliver({ from: node.network.party('Acme').key, to: node.me.key, frame: Buffer.from(text) });
      await clock.settle();
      return (await node.flows.list({ name: 'frozen.tell.responder' })).flows.length;
    };
    expect(await heard(frame.toString().replace('partiture 1', 'partiture 2'))).toBe(0);
    expect(warnings).toMatchObject([{ cause: expect.stringMatching(/later release, upgrade this node/) }]);
    expect(await heard(frame.toString())).toBe(1);
  });
});
