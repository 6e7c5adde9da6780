import { hkdf } from '@noble/hashes/hkdf.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { z } from 'zod';
import { ed25519 } from './ed25519.js';
import { PartitureError } from '../../base/errors.js';
import { fromHex, toHex, toUtf8 } from '../../base/platform.js';

/** An Ed25519 public key, as 64 lower-case hex digits. */
export type PublicKey = string;

const HEX_64 = /^[0-9a-f]{64}$/;
const HEX_128 = /^[0-9a-f]{128}$/;

export const hashSchema = z.string().regex(HEX_64, 'expected 64 lower-case hex digits');
export const publicKeySchema = hashSchema;
export const signatureBytesSchema = z.string().regex(HEX_128, 'expected 128 lower-case hex digits');

export type Signature = { readonly key: PublicKey; readonly signature: string };
export const signatureSchema = z.strictObject({ key: publicKeySchema, signature: signatureBytesSchema });

/** What a signature means. One made for one purpose, or on one network, is worthless for any other. */
export interface Statement {
  readonly purpose:
    'transaction' | 'notarisation' | 'refusal' | 'acceptance' | 'key-ownership' | 'network-map' | 'node-file';
  readonly networkId: string;
  /** The hash of what is signed: for a transaction, its id. */
  readonly subject: string;
}

function statementBytes({ purpose, networkId, subject }: Statement): Uint8Array {
  return toUtf8(`partiture:1:${purpose}:${networkId}:${subject}`);
}

/** A signing key. The secret is a private field, so it appears in no log, JSON or checkpoint. */
export class KeyPair {
  readonly publicKey: PublicKey;
  readonly #secretKey: Uint8Array;

  /** @param seed 32 secret random bytes */
  constructor(seed: Uint8Array) {
    if (!(seed instanceof Uint8Array) || seed.length !== 32) {
      throw new PartitureError('KEY_INVALID', 'The seed of a key must be a Uint8Array of 32 random bytes.');
    }
    const { publicKey, secretKey } = ed25519.keyPair(seed);
    this.publicKey = toHex(publicKey);
    this.#secretKey = secretKey;
  }

  sign(statement: Statement): Signature {
    const signature = toHex(ed25519.sign(statementBytes(statement), this.#secretKey));
    return Object.freeze({ key: this.publicKey, signature });
  }

  /** 32 secret bytes that only this key and `label` give (HKDF-SHA-256), to seed another key. */
  deriveSeed(label: string): Uint8Array {
    return hkdf(sha256, this.#secretKey.subarray(0, 32), undefined, toUtf8(`partiture:1:${label}`), 32);
  }
}

export function isValidSignature({ key, signature }: Signature, statement: Statement): boolean {
  const matches = (text: unknown, pattern: RegExp): boolean => typeof text === 'string' && pattern.test(text);
  return (
    matches(key, HEX_64) &&
    matches(signature, HEX_128) &&
    ed25519.verify(statementBytes(statement), fromHex(signature), fromHex(key))
  );
}
