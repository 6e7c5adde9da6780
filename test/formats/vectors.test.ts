import { expect, test } from 'vitest';
import { compositeKey } from '../../src/ledger/keys/composite-key.js';
import { FilteredTransaction } from '../../src/ledger/transactions/filtered-transaction.js';
import { canonicalJson } from '../../src/base/json.js';
import { certifyKey } from '../../src/ledger/keys/key-certificate.js';
import { KeyPair } from '../../src/ledger/keys/keys.js';
import { createNodeFile } from '../../src/ledger/network/node-file.js';
import { createIdentity } from '../../src/ledger/keys/party.js';
import { SignedNetworkMap } from '../../src/ledger/network/signed-network-map.js';
import { SignedTransaction } from '../../src/ledger/transactions/signed-transaction.js';
import { Transaction } from '../../src/ledger/transactions/transaction.js';
import { acknowledgementLine, encodeFrame, encodeLine, messageKey } from '../../src/runtime/sessions/wire.js';

const networkId = 'vectors';
const seeds = { acme: '01', bolt: '02', notary: '03', confidential: '04', operator: '05' };
const seedOf = (name) => Buffer.from(seeds[name].repeat(32), 'hex');
const acme = createIdentity('O=Acme, L=London, C=GB', seedOf('acme'));
const bolt = createIdentity('O=Bölt\\, Inc., L=Paris, C=FR', seedOf('bolt'));
const notary = createIdentity('O=Notary, L=Zurich, C=CH', seedOf('notary'));
const confidential = new KeyPair(seedOf('confidential'));

const bare = { format: 1, notary: notary.party, inputs: [], references: [], attachments: [] };
const note = (data, more = {}) => ({ type: 'a.Note', data, ...more });

const first = Transaction.parse({
  ...bare,
  salt: 'a1'.repeat(32),
  outputs: [0, 1, 2, 3, 4].map((number) => note({ number, owner: acme.party })),
  commands: [{ contract: 'a', name: 'Issue' }],
  signers: [[acme.party.key]],
});

const second = Transaction.parse({
  ...bare,
  salt: 'b2'.repeat(32),
  inputs: [0, 1, 2].map((index) => `${first.id}:${index}`),
  references: [`${first.id}:4`],
  outputs: [note({ owner: bolt.party, text: 'é😀\n"' }, { encumbrance: 1 }), note([1.5e-7, null], { encumbrance: 0 })],
  commands: [
    { contract: 'a', name: 'Move' },
    { contract: 'a', name: 'Fix', data: { rate: '1.25' } },
  ],
  signers: [[acme.party.key], [compositeKey([{ key: confidential.publicKey, weight: 2 }, bolt.party.key], 2)]],
  attachments: ['c3'.repeat(32)],
  timeWindow: { from: '2030-01-31T09:00:00.000Z', until: '2030-01-31T10:00:00.000Z' },
});

const signed = SignedTransaction.sign(second, networkId, [acme.keys, confidential]);
const { signature } = notary.keys.sign(signed.statement('notarisation'));
const header = { session: '01a29950-a267-7101-bfe2-cabb7c3446c4.1', seq: 1, openedAt: 1_896_080_400_000 };
const admit = (identity) => createNodeFile(identity, { networkId, address: 'node.example:10200' });

// Stored ledgers and other parties' nodes depend on every byte here. A difference is a new format, never a new snapshot.
test('the published vectors are what this release makes', async () => {
  const vectors = {
    networkId,
    seeds: Object.fromEntries(Object.keys(seeds).map((name) => [name, seedOf(name).toString('hex')])),
    canonical: [
      '{ "b": [1.0, -0, 1e21, 0.0000001, 123456789012345680000], "a": { "": null }, "10": true, "9": false }',
      '{ "\\ufb33": 1, "\\ud83d\\ude00": 2, "é": "\\u0001\\b\\/\\u2028\\\\" }',
    ].map((json) => ({ json, text: canonicalJson(JSON.parse(json)) })),
    transactions: [SignedTransaction.sign(first, networkId, [acme.keys]), signed.withNotarySignature(signature)],
    filtered: {
      id: second.id,
      parts: FilteredTransaction.of(second, { inputs: (_, index) => index === 1, notary: true, timeWindow: true }),
    },
    acceptance: { id: second.id, ...bolt.keys.sign(signed.statement('acceptance')) },
    certificate: certifyKey(confidential, bolt.keys, networkId),
    networkMap: SignedNetworkMap.create(new KeyPair(seedOf('operator')), networkId, [
      { node: admit(acme) },
      { node: admit(bolt) },
      { node: admit(notary), notary: 'non-validating' },
    ]),
    frame: new TextDecoder().decode(
      encodeFrame([encodeLine({ header, payload: '{"type":"stored"}' }), acknowledgementLine([messageKey(header)])]),
    ),
  };
  await expect(`${JSON.stringify(vectors, null, 2)}\n`).toMatchFileSnapshot('../../docs/vectors.json');
});
