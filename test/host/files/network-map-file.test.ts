import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { adoptNetworkMap, readNetworkMap, writeNetworkMap } from '../../../src/host/files/network-map-file.js';
import { KeyPair } from '../../../src/ledger/keys/keys.js';
import { createNodeFile } from '../../../src/ledger/network/node-file.js';
import { SignedNetworkMap } from '../../../src/ledger/network/signed-network-map.js';
import { acme, bolt, seedOf } from '../../ledger/fixtures.js';
import { rejectionOf, scratchFolder } from './fixtures.js';

const operator = new KeyPair(seedOf('operator'));
const pin = { networkId: 'test-net', operatorKey: operator.publicKey };
const members = [acme, bolt].map((identity) => ({ node: createNodeFile(identity, pin) }));
const first = SignedNetworkMap.create(operator, pin.networkId, members);
const second = first.revise(operator, { remove: ['Bolt'] });

function nodeFolder() {
  const folder = scratchFolder();
  const paths = { offered: join(folder, 'offered.json'), held: join(folder, 'held.json') };
  const offer = async (map: SignedNetworkMap) => {
    await writeNetworkMap(paths.offered, map);
    return adoptNetworkMap(paths, pin);
  };
  return { folder, paths, offer };
}

it('keeps each newer map, and takes the same one again', async () => {
  const { folder, paths, offer } = nodeFolder();
  for (const map of [first, second, second]) {
    expect([(await offer(map)).hash, (await readNetworkMap(paths.held, pin)).hash]).toEqual([map.hash, map.hash]);
  }
  expect(readdirSync(folder).sort()).toEqual(['held.json', 'offered.json']);
});

it.each([
  ['an older map', first, 'NETWORK_MAP_OUTDATED'],
  ['another map under the same serial', first.revise(operator, {}), 'NETWORK_MAP_CONFLICT'],
  ["another operator's map", SignedNetworkMap.create(bolt.keys, pin.networkId, members), 'NETWORK_MAP_UNTRUSTED'],
])('refuses %s, and keeps the one it holds', async (_, map, code) => {
  const { paths, offer } = nodeFolder();
  await offer(second);
  expect(await rejectionOf(offer(map))).toMatchObject({ code, message: expect.stringContaining(paths.offered) });
  expect((await readNetworkMap(paths.held, pin)).hash).toBe(second.hash);
});

it('does not take a damaged copy for no copy', async () => {
  const { paths, offer } = nodeFolder();
  await offer(second);
  writeFileSync(paths.held, '');
  expect((await rejectionOf(offer(first))).message).toContain(paths.held);
});

it('verifies a map that an editor saved again in UTF-16 with CRLF', async () => {
  const { paths, offer } = nodeFolder();
  await offer(first);
  writeFileSync(paths.offered, `\ufeff${readFileSync(paths.offered, 'utf8').replaceAll('\n', '\r\n')}`, 'utf16le');
  expect((await adoptNetworkMap(paths, pin)).hash).toBe(first.hash);
});
