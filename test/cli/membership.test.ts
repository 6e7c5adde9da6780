import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createIdentity, createNetworkMap, createNode, sqliteStorage, tlsTransport } from '../../src/index.js';
import { KeyPair } from '../../src/ledger/keys/keys.js';
import { transportKeysOf } from '../../src/ledger/keys/transport-keys.js';
import { seedOf } from '../ledger/fixtures.js';
import { scratchFolder } from '../support.js';
import { clientOf, compiledYo, freePorts, json, partiture, PATIENCE, Processes } from './processes.js';

function setUp() {
  const dir = scratchFolder();
  const processes = new Processes();
  onTestFinished(() => processes.endAll());
  return { processes, file: (name: string) => path.join(dir, name) };
}

function configure(dir: string, change: (config) => void) {
  const config = JSON.parse(fs.readFileSync(path.join(dir, 'config.json'), 'utf8'));
  change(config);
  fs.writeFileSync(path.join(dir, 'config.json'), JSON.stringify(config));
}

test(
  'a running node follows the map, and refuses a stranger, a removed member, and an altered or older map',
  { timeout: 300_000 },
  async () => {
    const { processes, file } = setUp();
    const [acme] = await processes.bootstrap(file('net'), compiledYo, ['Acme']);
    const acmeProcess = await processes.start(acme.dir);
    const operator = ['--dir', file('net/operator')];
    const mapFile = file('net/operator/network-map.json');
    const { networkId, operatorKey, members } = await json('network', 'show', ...operator);
    const publish = async (...change: string[]) => {
      const { serial } = await json('network', ...change, ...operator);
      await json('node', 'set-map', mapFile, '--dir', acme.dir);
      await acmeProcess.says(`"serial":${serial},`);
    };
    const problemOfAcme = async (dir: string) => (await json('peers', '--dir', dir)).peers[0].problem?.code;

    // The stranger takes Acme's place in the map from the public file, and the notary's name with a key of its own.
    const stranger = createIdentity(members[1].name, seedOf('stranger'));
    const listed = JSON.parse(fs.readFileSync(mapFile, 'utf8')).members[0].node;
    const network = createNetworkMap({
      id: networkId,
      members: [listed, { party: stranger.party, ...transportKeysOf(stranger) }],
    });
    const transport = tlsTransport({});
    const logger = { info() {}, warn() {}, error() {} };
    const strange = await createNode({
      identity: stranger,
      network,
      transport,
      logger,
      storage: sqliteStorage({ file: ':memory:' }),
    });
    onTestFinished(() => strange.stop());
    await vi.waitFor(
      () => expect(transport.peers()).toMatchObject([{ connected: false, problem: { code: 'PEER_NOT_MEMBER' } }]),
      PATIENCE,
    );
    await strange.stop();

    const port = await freePorts(3);
    const pin = ['--network', networkId, '--operator-key', operatorKey];
    const place = [
      '--address',
      `127.0.0.1:${port}`,
      '--listen',
      `127.0.0.1:${port + 1}`,
      '--api',
      `127.0.0.1:${port + 2}`,
    ];
    await json('node', 'init', file('bolt'), '--name', 'O=Bolt, L=Paris, C=FR', ...pin, ...place);
    configure(file('bolt'), (config) => config.apps.push(compiledYo));
    const bolt = ['--dir', file('bolt')];
    expect((await partiture('node', 'set-map', mapFile, ...bolt)).stderr).toMatch(/^NOT_A_MEMBER/);
    await publish('add', file('bolt/node-file.json'));
    await json('node', 'move', '--address', `127.0.0.1:${port + 1}`, ...bolt);
    await publish('add', file('bolt/node-file.json'));
    await json('node', 'set-map', mapFile, ...bolt);
    await processes.start(file('bolt'));
    const yo = ['flow', 'start', 'yo.send', '--input', '{"to":["Acme"]}', ...bolt];
    expect((await json(...yo)).status).toBe('completed');
    expect((await json('peers', '--dir', acme.dir)).peers[1]).toMatchObject({
      address: `127.0.0.1:${port + 1}`,
      connected: true,
    });

    fs.copyFileSync(mapFile, file('older.json'));
    await publish('remove', 'bolt');
    await json(...yo, '--no-wait');
    await vi.waitFor(async () => expect(await problemOfAcme(file('bolt'))).toBe('PEER_NOT_MEMBER'), PATIENCE);

    const older = fs.readFileSync(file('older.json'), 'utf8');
    fs.writeFileSync(file('altered.json'), older.replace('"serial": 3', '"serial": 9'));
    const usurped = { ...JSON.parse(older), serial: 9, operatorKey: new KeyPair(seedOf('usurper')).publicKey };
    fs.writeFileSync(file('usurped.json'), JSON.stringify(usurped));
    const installed = path.join(acme.dir, 'network-map.json');
    const faults = {
      altered: 'was changed after it was signed',
      usurped: 'names the operator key',
      older: 'serial 4 is already in use',
    };
    for (const [name, fault] of Object.entries(faults)) {
      expect((await partiture('node', 'set-map', file(`${name}.json`), '--dir', acme.dir)).stderr).toContain(fault);
      fs.copyFileSync(file(`${name}.json`), installed);
      await acmeProcess.says(fault);
    }
    expect((await clientOf(acme).peers()).map(({ party }) => party.name)).toEqual([members[1].name]);
    expect(await clientOf(acme).vault.count('yo.Yo')).toBe(1);
    await acmeProcess.stop();
    expect(await partiture('start', acme.dir)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^NETWORK_MAP_OUTDATED/),
    });
  },
);

test('a node runs with an encrypted key, and its API over TLS', { timeout: 300_000 }, async ({ skip }) => {
  const { processes, file } = setUp();
  const subject = ['-subj', '/CN=acme.example', '-keyout', file('api.key'), '-out', file('api.crt')];
  try {
    execFileSync('openssl', ['req', '-x509', '-newkey', 'ed25519', '-nodes', ...subject], { stdio: 'ignore' });
  } catch (error) {
    if (process.env.CI) throw error;
    skip('It needs openssl, to make a certificate.');
  }
  const { operatorKey } = await json('network', 'init', file('operator'), '--id', 'test');
  const env = { PARTITURE_PASSPHRASE: 'correct horse' };
  const init = [
    'node',
    'init',
    file('acme'),
    '--name',
    'O=Acme, L=London, C=GB',
    '--network',
    'test',
    '--operator-key',
    operatorKey,
  ];
  await processes.spawn([...init, '--api', `127.0.0.1:${await freePorts(1)}`, '--encrypt'], env).ended;
  await json('network', 'add', file('acme/node-file.json'), '--dir', file('operator'));
  await json('node', 'set-map', file('operator/network-map.json'), '--dir', file('acme'));
  configure(file('acme'), (config) => (config.api.tls = { cert: '../api.crt', key: '../api.key' }));
  expect((await processes.spawn(['start', file('acme')]).ended).stderr).toMatch(/^PASSPHRASE_REQUIRED/);
  const { output } = await processes.start(file('acme'), env);
  expect(await json('peers', '--dir', file('acme'))).toEqual({ peers: [] });
  const { api } = JSON.parse(output.stdout);
  const untrusting = await partiture('peers', '--url', api, '--token-file', file('acme/admin.token'));
  expect(untrusting.stderr).toMatch(/^NODE_UNREACHABLE: The node at https:.*self-signed/);
});
