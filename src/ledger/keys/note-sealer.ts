import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { nativeCipher, NONCE_BYTES, portableCipher, TAG_BYTES } from '../../base/cipher.js';
import { fromBase64, toBase64, toUtf8 } from '../../base/platform.js';
import type { KeyPair } from './keys.js';

const cipher = nativeCipher ?? portableCipher;

/** Seals a party's notes to itself, so that others can keep them, but neither read nor forge them. */
export class NoteSealer {
  readonly #key: Uint8Array;
  /** The nonce is a MAC of the text, as in SIV, so it repeats only with the text and needs no randomness. */
  readonly #nonces: ReturnType<typeof hmac.create>;

  constructor(legal: KeyPair, networkId: string) {
    this.#key = legal.deriveSeed(`note-key:${networkId}`);
    this.#nonces = hmac.create(sha256, legal.deriveSeed(`note-nonce:${networkId}`));
  }

  seal(text: string): string {
    const bytes = toUtf8(text);
    const nonce = this.#nonces.clone().update(bytes).digest().subarray(0, NONCE_BYTES);
    return toBase64(nonce) + toBase64(cipher.seal(bytes, nonce, this.#key));
  }

  /** Gives nothing unless this party sealed it. */
  open(sealed: string): string | undefined {
    const bytes = fromBase64(sealed);
    if (!bytes || bytes.length < NONCE_BYTES + TAG_BYTES) return undefined;
    const text = cipher.open(bytes.subarray(NONCE_BYTES), bytes.subarray(0, NONCE_BYTES), this.#key);
    return text && new TextDecoder().decode(text);
  }
}
