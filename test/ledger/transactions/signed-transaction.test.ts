import { expect, it } from 'vitest';
import { compositeKey } from '../../../src/ledger/keys/composite-key.js';
import { canonicalJson, parseJson } from '../../../src/base/json.js';
import { SignedTransaction } from '../../../src/ledger/transactions/signed-transaction.js';
import { Transaction } from '../../../src/ledger/transactions/transaction.js';
import { acme, bolt, components, cork, errorOf, hash, notary, ref, refusal } from '../fixtures.js';

const either = compositeKey([bolt.party.key, cork.party.key], 1);
const tx = Transaction.parse(components({ inputs: [ref(0)], signers: [[acme.party.key, either]] }));
const proposed = SignedTransaction.sign(tx, 'test-net', [acme.keys]);
const agreed = proposed.signedWith([bolt.keys]);
const final = agreed.withNotarySignature(notary.keys.sign(agreed.statement('notarisation')).signature);

it('lists only the signers that are not satisfied', () => {
  expect(errorOf(() => proposed.requireSignatures())).toMatchObject({
    code: 'SIGNATURES_MISSING',
    details: { missing: [either] },
  });
  expect(agreed.missingSigners).toEqual([]);
});

it('is final with all signatures, and the notary’s where it is needed', () => {
  const issue = SignedTransaction.sign(Transaction.parse(components()), 'test-net', [acme.keys]);
  expect(() => issue.requireFinal()).not.toThrow();
  expect(() => final.requireFinal()).not.toThrow();
  expect(refusal(() => agreed.requireFinal())).toContain('lacks the signature of its notary');
  expect(refusal(() => proposed.withNotarySignature(final.notarySignature!).requireFinal())).toContain(
    'lacks the signatures of',
  );
});

it('holds the same bytes whatever the order of signing, with each key once', () => {
  const other = SignedTransaction.sign(tx, 'test-net', [bolt.keys, bolt.keys]);
  expect(other.withSignatures([...agreed.signatures, ...agreed.signatures]).encoded.text).toBe(agreed.encoded.text);
});

it.each([proposed, final])('survives being sent and stored', (signed) => {
  const { id, ...json } = signed.toJSON();
  expect(signed.encoded.text).toBe(canonicalJson(json));
  expect(SignedTransaction.parse(parseJson(signed.encoded.text), 'test-net').toJSON()).toEqual(signed.toJSON());
  expect(SignedTransaction.parse(JSON.parse(JSON.stringify(signed)), 'test-net').id).toBe(id);
  expect(SignedTransaction.restore(tx, 'test-net', json).encoded.text).toBe(signed.encoded.text);
});

it('is worthless on another network', () => {
  expect(refusal(() => SignedTransaction.parse(final.toJSON(), 'live-net'))).toMatch(/^SIGNATURE_INVALID.*live-net/);
});

it.each(['notarisation', 'acceptance', 'key-ownership'] as const)('takes no %s signature as a signer’s', (purpose) => {
  expect(refusal(() => proposed.withSignatures([bolt.keys.sign(proposed.statement(purpose))]))).toMatch(
    /^SIGNATURE_INVALID/,
  );
});

it('takes as a notarisation only the notary’s signature for that purpose', () => {
  const asSigner = notary.keys.sign(agreed.statement('transaction'));
  const byOther = acme.keys.sign(agreed.statement('notarisation'));
  for (const signature of [asSigner.signature, byOther.signature, undefined as never]) {
    expect(refusal(() => agreed.withNotarySignature(signature))).toMatch(/^SIGNATURE_INVALID.*the notary/);
  }
  expect(refusal(() => agreed.withSignatures([asSigner]).requireFinal())).toMatch(/^SIGNATURES_MISSING/);
});

const forged = (key: string) => ({ signatures: [...final.signatures, { key, signature: hash('r') + hash('s') }] });

it.each([
  ['no signatures', { signatures: [] }, 'TRANSACTION_INVALID'],
  ['no transaction', { tx: undefined }, 'TRANSACTION_INVALID'],
  ['a false id', { id: hash('other') }, 'TRANSACTION_MISMATCH'],
  ['changed content', { id: undefined, tx: { ...tx.components, inputs: [ref(1)] } }, 'SIGNATURE_INVALID'],
  ['a bad signature that is not needed', forged(notary.party.key), 'SIGNATURE_INVALID'],
  ['a bad second signature of one key', forged(acme.party.key), 'SIGNATURE_INVALID'],
])('refuses %s', (_, change, code) => {
  expect(errorOf(() => SignedTransaction.parse({ ...final.toJSON(), ...change }, 'test-net')).code).toBe(code);
});
