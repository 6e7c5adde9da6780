import { describe, expect, it } from 'vitest';
import { ContractSet } from '../../../src/ledger/states/contract-set.js';
import { canonicalJson } from '../../../src/base/json.js';
import { KeyPair } from '../../../src/ledger/keys/keys.js';
import { NEWEST_LEVEL } from '../../../src/ledger/network/network-level.js';
import { createNodeFile, verifyNodeFile } from '../../../src/ledger/network/node-file.js';
import { createIdentity, type Identity } from '../../../src/ledger/keys/party.js';
import { SignedNetworkMap } from '../../../src/ledger/network/signed-network-map.js';
import { Transaction } from '../../../src/ledger/transactions/transaction.js';
import { resolveTransaction, verifyTransaction } from '../../../src/ledger/transactions/verify.js';
import { acme, bolt, components, cork, hash, notary, notes, otherNotary, refusal, seedOf } from '../fixtures.js';

const operator = new KeyPair(seedOf('operator'));
const pin = { networkId: 'test-net', operatorKey: operator.publicKey };
const fileOf = (identity: Identity, address?: string) => createNodeFile(identity, { networkId: 'test-net', address });

const first = SignedNetworkMap.create(operator, 'test-net', [
  { node: fileOf(acme, 'acme.example:10200') },
  { node: fileOf(bolt) },
  { node: fileOf(notary, 'notary.example:10200'), notary: 'non-validating' },
]);

/** A map with some content replaced, and a valid signature by `signer`. */
function resigned(changes: object, signer = operator): unknown {
  const { signature, ...content } = { ...first.toJSON(), ...changes };
  const subject = hash(canonicalJson(content));
  return {
    ...content,
    signature: signer.sign({ purpose: 'network-map', networkId: content.networkId, subject }).signature,
  };
}

// Worked out with node:crypto alone.
const NODE_FILE = {
  format: 1,
  networkId: 'test-net',
  party: { name: 'O=Acme, L=London, C=GB', key: '75bb1db8209aeda3cefce642203a99c7737c5062cf4abee7c301d87f802c1e7a' },
  address: 'acme.example:10200',
  tlsKey: '8a916e66a358605221c60ca7792705508c7f5a383aa98f236b29fe252ad4990e',
  boxKey: 'a961e37b73b14eb68b08c6f5fec0fa699f9bb4a56550a98ecba8c176ad8a8435',
  signature:
    'f9966f08264984e8e2f65c0315c3f1d2171bffc06cd7a857ddd1c24d19cb8e4a68d4b83c45d6c81206432a7e8447099bad7a09a9d33ac2c9d364c74009949a0b',
} as const;
const MAP = {
  format: 1,
  networkId: 'test-net',
  serial: 1,
  members: [{ node: NODE_FILE, notary: 'validating' }],
  formerMembers: [],
  operatorKey: 'ce721b929f7c89a7d9e6bf636663d820db2d23930c1f8e547652dffc549e79cc',
  signature:
    '5b15199d96da2ec4bd7bf52c8a79b9a488faacbee36ddcc54c17410689cc765e8156e2742247a652f3d96c9d4e0bcd04428e5145c034cc42bda1a96aa8d9c808',
};

it('writes and reads the fixed vectors', () => {
  expect(fileOf(acme, 'acme.example:10200')).toEqual(NODE_FILE);
  expect(SignedNetworkMap.create(operator, 'test-net', [{ node: NODE_FILE, notary: 'validating' }]).toJSON()).toEqual(
    MAP,
  );
  const map = SignedNetworkMap.verify(MAP, pin);
  const { party, address, tlsKey, boxKey } = NODE_FILE;
  expect(map.hash).toBe('8e11bbc298990c460dddadcbb4c350193d11e298729c5fa716f5ac14971da537');
  expect(map.network.members).toEqual([{ party, address, tlsKey, boxKey, notary: 'validating' }]);
});

describe('a node file', () => {
  it.each([
    ['address', { address: 'elsewhere.example:1' }],
    ['address, to none', { address: undefined }],
    ['name', { party: { ...acme.party, name: bolt.party.name } }],
    ['key', { party: { ...acme.party, key: bolt.party.key } }],
    ['TLS key', { tlsKey: hash('other') }],
    ['box key', { boxKey: hash('other') }],
  ])('with a changed %s is refused', (_, changes) => {
    expect(refusal(() => verifyNodeFile({ ...NODE_FILE, ...changes }, 'test-net'))).toMatch(
      /^NODE_FILE_INVALID.*changed after it was signed/,
    );
  });

  it('is worthless on another network', () => {
    expect(refusal(() => verifyNodeFile(NODE_FILE, 'other'))).toContain('is for the network "test-net", not "other"');
    expect(refusal(() => verifyNodeFile({ ...NODE_FILE, networkId: 'other' }, 'other'))).toContain('changed');
  });

  it('cannot claim a role', () => {
    expect(refusal(() => verifyNodeFile({ ...NODE_FILE, notary: 'validating' }, 'test-net'))).toMatch(
      /INVALID.*notary/,
    );
  });

  it('is not made with a malformed address or network id', () => {
    expect(refusal(() => fileOf(acme, 'acme.example'))).toMatch(/^ADDRESS_INVALID/);
    expect(refusal(() => createNodeFile(acme, { networkId: 'a:b' }))).toContain('The network id "a:b"');
  });
});

describe('verify', () => {
  it('gives back the map that was written', () => {
    const read = SignedNetworkMap.verify(JSON.parse(JSON.stringify(first)), pin);
    expect([read.hash, read.serial, read.network.members]).toEqual([first.hash, 1, first.network.members]);
  });

  const { members } = first.toJSON();
  it.each([
    ['a higher serial', { serial: 2 }],
    ['an added member', { members: [...members, { node: fileOf(cork) }] }],
    ['a missing member', { members: members.slice(1) }],
    ['another order', { members: members.toReversed() }],
    ['a new notary', { members: members.map((member) => ({ ...member, notary: 'validating' })) }],
    ['a former notary', { formerMembers: [{ party: cork.party, wasNotary: true }] }],
  ])('refuses a map altered to have %s', (_, changes) => {
    expect(refusal(() => SignedNetworkMap.verify({ ...first.toJSON(), ...changes }, pin))).toMatch(
      /^NETWORK_MAP_UNTRUSTED.*changed after it was signed/,
    );
  });

  it.each([
    ['another operator', resigned({ operatorKey: acme.party.key }, acme.keys), 'names the operator key'],
    ["another signer under the operator's name", resigned({}, acme.keys), 'changed after'],
    ["the operator's other network", resigned({ networkId: 'other' }), 'is of the network "other"'],
  ])('refuses the map of %s', (_, json, fault) => {
    expect(refusal(() => SignedNetworkMap.verify(json, pin))).toMatch(new RegExp(`^NETWORK_MAP_UNTRUSTED.*${fault}`));
  });

  it("does not let the operator swap a member's TLS key", () => {
    const json = resigned({ members: [{ node: { ...NODE_FILE, tlsKey: operator.publicKey } }] });
    expect(refusal(() => SignedNetworkMap.verify(json, pin))).toMatch(/^NODE_FILE_INVALID: The node file of O=Acme/);
  });

  it.each([null, [], NODE_FILE, { ...MAP, extra: 1 }, { ...MAP, serial: 0 }])('refuses what is no map (%#)', (json) => {
    expect(refusal(() => SignedNetworkMap.verify(json, pin))).toMatch(/^NETWORK_MAP_INVALID/);
  });

  it('asks for an upgrade when a format is newer', () => {
    expect(refusal(() => SignedNetworkMap.verify({ format: NEWEST_LEVEL + 1 }, pin))).toMatch(
      /^FORMAT_UNSUPPORTED.*Upgrade/,
    );
    expect(refusal(() => verifyNodeFile({ format: 2 }, 'test-net'))).toMatch(/^FORMAT_UNSUPPORTED.*Upgrade/);
  });
});

describe('revise', () => {
  it('adds, moves and removes members, and keeps roles and order', () => {
    const admit = [{ node: fileOf(cork) }, { node: fileOf(notary, 'moved.example:1') }];
    const { serial, network } = first.revise(operator, { admit, remove: ['bolt'] });
    expect([serial, network.members, network.formerMembers]).toMatchObject([
      2,
      [
        { party: acme.party },
        { party: notary.party, notary: 'non-validating', address: 'moved.example:1' },
        { party: cork.party },
      ],
      [{ party: bolt.party, wasNotary: false }],
    ]);
    expect([network.memberByKey(bolt.party.key), network.isOrWasNotary(bolt.party)]).toEqual([undefined, false]);
    expect(refusal(() => network.party('Bolt'))).toMatch(/^PARTY_UNKNOWN/);
  });

  it.each([
    ["a member's name under another key", createIdentity(bolt.party.name, seedOf('impostor'))],
    ["a member's key under another name", createIdentity('O=Central Bank, L=Paris, C=FR', seedOf('bolt'))],
  ])('admits %s only in place of that member', (_, identity) => {
    const admit = [{ node: fileOf(identity) }];
    expect(refusal(() => first.revise(operator, { admit }))).toMatch(/^NETWORK_MAP_INVALID/);
    const { network } = first.revise(operator, { admit, remove: ['Bolt'] });
    expect([network.party(identity.party.name), network.formerMembers[0]?.party]).toEqual([identity.party, bolt.party]);
  });

  it("needs the operator's key", () => {
    expect(refusal(() => first.revise(acme.keys, {}))).toMatch(/^NETWORK_MAP_UNTRUSTED: Only the operator/);
  });
});

describe('a removed notary', () => {
  const without = first
    .revise(operator, { remove: ['Notary'], admit: [{ node: fileOf(otherNotary), notary: 'validating' }] })
    .revise(operator, { remove: ['Bolt'] });

  it('still verifies in history, but not in a new transaction', () => {
    const tx = resolveTransaction(Transaction.parse(components()), () => undefined);
    const rules = { contracts: new ContractSet([notes]), network: without.network };
    expect(() => verifyTransaction(tx, { ...rules, historical: true })).not.toThrow();
    expect(refusal(() => verifyTransaction(tx, rules))).toContain('is not a notary of the network');
    expect(without.network.notaries).toEqual([otherNotary.party]);
  });

  it('lends its past to no other name or key', () => {
    const claims = [notary.party, { ...notary.party, key: bolt.party.key }, { ...notary.party, name: bolt.party.name }];
    expect(claims.map((party) => without.network.isOrWasNotary(party))).toEqual([true, false, false]);
  });

  it('is remembered when it returns as a plain member and leaves again', () => {
    const plain = without.revise(operator, { admit: [{ node: fileOf(notary) }] });
    for (const { network } of [plain, plain.revise(operator, { remove: [notary.party.name] })]) {
      expect([network.isNotary(notary.party), network.isOrWasNotary(notary.party)]).toEqual([false, true]);
    }
  });

  it('can be made a notary again', () => {
    const { network } = without.revise(operator, { admit: [{ node: fileOf(notary), notary: 'validating' }] });
    expect([network.isNotary(notary.party), network.formerMembers]).toMatchObject([true, [{ party: bolt.party }]]);
  });

  it('cannot be forgotten by a later map', () => {
    const later = SignedNetworkMap.verify(resigned({ serial: 9, members: without.toJSON().members }), pin);
    for (const held of [first, without]) {
      expect(refusal(() => later.requireSuccessorOf(held))).toMatch(
        /^NETWORK_MAP_CONFLICT.*forgets the notary O=Notary/,
      );
    }
  });
});

it('succeeds only the same map or an older one', () => {
  const second = first.revise(operator, { remove: ['Bolt'] });
  const rival = first.revise(operator, { remove: ['Acme'] });
  for (const next of [first, second, second.revise(operator, {})])
    expect(() => next.requireSuccessorOf(first)).not.toThrow();
  expect(refusal(() => first.requireSuccessorOf(second))).toMatch(/^NETWORK_MAP_OUTDATED.*serial 1, but serial 2/);
  expect(refusal(() => rival.requireSuccessorOf(second))).toMatch(/^NETWORK_MAP_CONFLICT.*the serial 2/);
});
