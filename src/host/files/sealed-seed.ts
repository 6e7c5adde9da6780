import { createCipheriv, createDecipheriv, randomBytes, scrypt } from 'node:crypto';
import { z } from 'zod';

/** scrypt with N = 2^17, r = 8 and p = 1 takes 128 MiB and some tenths of a second for each guess. */
const COST = 17;
const BLOCK_SIZE = 8;

export function hexSchema(bytes: number): z.ZodString {
  return z.string().regex(new RegExp(`^[0-9a-f]{${bytes * 2}}$`));
}

/** A seed encrypted under a passphrase. The cost is bounded, so that a damaged file cannot ask for more than 1 GiB. */
export const sealedSeedSchema = z.strictObject({
  kdf: z.literal('scrypt'),
  log2N: z.int().min(10).max(20),
  salt: hexSchema(16),
  cipher: z.literal('aes-256-gcm'),
  nonce: hexSchema(12),
  ciphertext: hexSchema(32),
  tag: hexSchema(16),
});

export type SealedSeed = z.infer<typeof sealedSeedSchema>;

/** The passphrase is normalised because systems differ in how they encode an accent that is typed. */
function deriveKey(passphrase: string, salt: Buffer, log2N: number): Promise<Buffer> {
  const N = 2 ** log2N;
  const options = { N, r: BLOCK_SIZE, p: 1, maxmem: 2 * 128 * N * BLOCK_SIZE };
  return new Promise((resolve, reject) => {
    scrypt(passphrase.normalize('NFKC'), salt, 32, options, (error, key) => (error ? reject(error) : resolve(key)));
  });
}

/** @param label is authenticated with the seed, and must be the same to unseal it */
export async function sealSeed(seed: Uint8Array, passphrase: string, label: string): Promise<SealedSeed> {
  const [salt, nonce] = [randomBytes(16), randomBytes(12)];
  const cipher = createCipheriv('aes-256-gcm', await deriveKey(passphrase, salt, COST), nonce);
  cipher.setAAD(Buffer.from(label));
  const ciphertext = Buffer.concat([cipher.update(seed), cipher.final()]);
  return {
    kdf: 'scrypt',
    log2N: COST,
    salt: salt.toString('hex'),
    cipher: 'aes-256-gcm',
    nonce: nonce.toString('hex'),
    ciphertext: ciphertext.toString('hex'),
    tag: cipher.getAuthTag().toString('hex'),
  };
}

/** Undefined if the passphrase is wrong or anything was changed: the cipher cannot tell which. */
export async function unsealSeed(sealed: SealedSeed, passphrase: string, label: string): Promise<Buffer | undefined> {
  const key = await deriveKey(passphrase, Buffer.from(sealed.salt, 'hex'), sealed.log2N);
  const decipher = createDecipheriv(sealed.cipher, key, Buffer.from(sealed.nonce, 'hex'), { authTagLength: 16 });
  decipher.setAAD(Buffer.from(label)).setAuthTag(Buffer.from(sealed.tag, 'hex'));
  try {
    return Buffer.concat([decipher.update(sealed.ciphertext, 'hex'), decipher.final()]);
  } catch {
    return undefined;
  }
}
