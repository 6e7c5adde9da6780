import { createCipheriv, createHash } from 'node:crypto';
import type { Random } from '../base/platform.js';

/** The same bytes for the same seed, in every process: the key stream of AES-CTR. */
export function seededRandom(seed: string): Random {
  const stream = createCipheriv('aes-256-ctr', createHash('sha256').update(seed).digest(), new Uint8Array(16));
  return (length) => new Uint8Array(stream.update(new Uint8Array(length)));
}
