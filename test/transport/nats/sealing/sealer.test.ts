import nacl from 'tweetnacl';
import { expect, it } from 'vitest';
import { createNetworkMap } from '../../../../src/ledger/network/network-map.js';
import { fromHex } from '../../../../src/base/platform.js';
import { boxSeedOf } from '../../../../src/ledger/keys/transport-keys.js';
import { nativeCipher, portableCipher } from '../../../../src/base/cipher.js';
import { Sealer } from '../../../../src/transport/nats/sealing/sealer.js';
import { acme, bolt, cork } from '../../../ledger/fixtures.js';
import { mapOf, memberOf } from '../../cluster.js';

const network = mapOf(memberOf(acme), memberOf(bolt), memberOf(cork));
const [a, b, c] = [acme.party.key, bolt.party.key, cork.party.key];
const body = Buffer.from('pay 7');
const sealed = new Sealer(acme, network).seal(b, 'frame', body)!;

it('makes a plain NaCl box that names the network and both members', () => {
  const opened = nacl.box.open(
    sealed.subarray(25),
    sealed.subarray(1, 25),
    fromHex(memberOf(acme).boxKey!),
    boxSeedOf(bolt.keys),
  );
  expect([sealed[0], Buffer.from(opened!).toString()]).toEqual([1, `partiture:1:nats:test-net:${a}:${b}:\0pay 7`]);
});

it.skipIf(!nativeCipher)('opens with libsodium what tweetnacl sealed, and the other way round', () => {
  for (const [sealing, opening] of [
    [nativeCipher, portableCipher],
    [portableCipher, nativeCipher],
  ]) {
    const message = new Sealer(acme, network, sealing).seal(b, 'frame', body)!;
    expect(new Sealer(bolt, network, opening).open(a, message)).toMatchObject({ kind: 'frame', body });
  }
});

it.each([nativeCipher, portableCipher])('opens nothing that is changed or cut short (box %#)', (box) => {
  const sealer = new Sealer(bolt, network, box);
  for (let at = 0; at < sealed.length; at++) {
    expect(sealer.open(a, sealed.with(at, sealed[at]! ^ 1))).toBeUndefined();
    expect(sealer.open(a, sealed.subarray(0, at))).toBeUndefined();
  }
});

it('opens nothing that is reflected, or that comes from another network', () => {
  expect(new Sealer(acme, network).open(b, sealed)).toBeUndefined();
  const other = createNetworkMap({ id: 'test-nex', members: network.members });
  expect(new Sealer(bolt, other).open(a, sealed)).toBeUndefined();
});

it("does not credit a member's message to one that lists its box key", () => {
  const borrowed = mapOf(memberOf(bolt), { party: cork.party, boxKey: memberOf(acme).boxKey });
  expect(new Sealer(bolt, borrowed).open(c, sealed)).toBeUndefined();
});

it('seals nothing to a member whose box key is missing or of small order', () => {
  const weak = mapOf(memberOf(acme), { party: bolt.party }, { party: cork.party, boxKey: '00'.repeat(32) });
  expect([b, c].map((to) => new Sealer(acme, weak).seal(to, 'frame', body))).toEqual([undefined, undefined]);
});
