import { z } from 'zod';
import { FlowError } from '../../base/errors.js';
import { canonicalJson } from '../../base/json.js';
import { isValidSignature, publicKeySchema, signatureBytesSchema } from './keys.js';
import type { KeyPair, PublicKey, Statement } from './keys.js';
import type { Party } from './party.js';
import { sha256, toHex } from '../../base/platform.js';

/** An account's id starts with its host's legal key, so no other party can pass a key off as that account's. */
export const accountIdSchema: z.ZodType<string, string> = z
  .string()
  .regex(/^[0-9a-f]{64}:[0-9a-f]{32}$/, 'expected the id of an account, such as findAccount gives');

export function accountIdOf(host: PublicKey, unique: Uint8Array): string {
  return `${host}:${toHex(unique.subarray(0, 16))}`;
}

export function isAccountOf(id: string, host: PublicKey): boolean {
  return accountIdSchema.safeParse(id).success && id.startsWith(host);
}

/** Proof that a confidential key belongs to a party. Both keys sign, so neither can claim the other alone. */
export type KeyCertificate = {
  readonly key: PublicKey;
  /** The party's legal key. */
  readonly owner: PublicKey;
  /** The id of the account that the party holds the key for, if any. */
  readonly account?: string;
  readonly keySignature: string;
  readonly ownerSignature: string;
};

export const keyCertificateSchema: z.ZodType<KeyCertificate, KeyCertificate> = z.strictObject({
  key: publicKeySchema,
  owner: publicKeySchema,
  account: accountIdSchema.optional(),
  keySignature: signatureBytesSchema,
  ownerSignature: signatureBytesSchema,
});

function ownership({ key, owner, account }: Omit<KeyCertificate, `${string}Signature`>, networkId: string): Statement {
  return { purpose: 'key-ownership', networkId, subject: sha256(canonicalJson({ key, owner, account })) };
}

export function certifyKey(key: KeyPair, owner: KeyPair, networkId: string, account?: string): KeyCertificate {
  const claim = { key: key.publicKey, owner: owner.publicKey, ...(account !== undefined && { account }) };
  const statement = ownership(claim, networkId);
  return Object.freeze({
    ...claim,
    keySignature: key.sign(statement).signature,
    ownerSignature: owner.sign(statement).signature,
  });
}

/** Throws unless the certificate proves that its key belongs to `owner`. */
export function checkCertificate(certificate: KeyCertificate, owner: Party, networkId: string): void {
  const statement = ownership(certificate, networkId);
  const proven =
    certificate.owner === owner.key &&
    (certificate.account === undefined || isAccountOf(certificate.account, owner.key)) &&
    isValidSignature({ key: certificate.key, signature: certificate.keySignature }, statement) &&
    isValidSignature({ key: owner.key, signature: certificate.ownerSignature }, statement);
  if (proven) return;
  throw new FlowError(`The certificate does not prove that the key ${certificate.key} belongs to ${owner.name}.`, {
    code: 'CERTIFICATE_INVALID',
  });
}
