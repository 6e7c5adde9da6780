import { createPublicKey, hkdfSync, verify } from 'node:crypto';
import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { isValidSignature, KeyPair, type Statement } from '../../../src/ledger/keys/keys.js';
import { acme, bolt, hash, refusal, seedOf } from '../fixtures.js';

const statement: Statement = { purpose: 'transaction', networkId: 'test-net', subject: hash('subject') };
const signed = acme.keys.sign(statement);

it('signs the tagged statement, as OpenSSL confirms', () => {
  const x = Buffer.from(signed.key, 'hex').toString('base64url');
  const key = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x } });
  const bytes = Buffer.from(`partiture:1:transaction:test-net:${statement.subject}`);
  expect(verify(null, bytes, key, Buffer.from(signed.signature, 'hex'))).toBe(true);
  expect(isValidSignature(signed, statement)).toBe(true);
});

it.each<Partial<Statement>>([{ purpose: 'notarisation' }, { networkId: 'other' }, { subject: hash('other') }])(
  'is worthless for %j',
  (change) => expect(isValidSignature(signed, { ...statement, ...change })).toBe(false),
);

it.each([
  ['another key', { key: bolt.party.key }],
  ['upper-case hex', { key: signed.key.toUpperCase() }],
  ['trailing text', { signature: `${signed.signature}zz` }],
])('is not valid with %s', (_, change) => {
  expect(isValidSignature({ ...signed, ...change }, statement)).toBe(false);
});

it('shows only its public key', () => {
  expect(JSON.parse(JSON.stringify(acme.keys))).toEqual({ publicKey: acme.party.key });
  expect(inspect(acme.keys, { showHidden: true })).not.toContain('Uint8Array');
});

it('derives seeds by HKDF', () => {
  const expected = hkdfSync('sha256', seedOf('acme'), '', 'partiture:1:label', 32);
  expect(acme.keys.deriveSeed('label')).toEqual(new Uint8Array(expected));
});

it.each([[new Uint8Array(31)], ['a'.repeat(32)]])('refuses a seed that is not 32 bytes', (seed) => {
  expect(refusal(() => new KeyPair(seed as Uint8Array))).toMatch(/^KEY_INVALID/);
});
