import nacl from 'tweetnacl';
import { loadNative } from './platform.js';

/** NaCl's `crypto_secretbox`, which is also its `crypto_box` once two keys have been turned into a shared one. */
export interface Cipher {
  seal(message: Uint8Array, nonce: Uint8Array, sharedKey: Uint8Array): Uint8Array;
  /** `sealed` is at least as long as a tag. */
  open(sealed: Uint8Array, nonce: Uint8Array, sharedKey: Uint8Array): Uint8Array | undefined;
}

interface Sodium {
  crypto_secretbox_easy(sealed: Uint8Array, message: Uint8Array, nonce: Uint8Array, key: Uint8Array): void;
  crypto_secretbox_open_easy(message: Uint8Array, sealed: Uint8Array, nonce: Uint8Array, key: Uint8Array): boolean;
}

export const NONCE_BYTES = nacl.box.nonceLength;
export const TAG_BYTES = nacl.box.overheadLength;

export const portableCipher: Cipher = {
  seal: (message, nonce, sharedKey) => nacl.box.after(message, nonce, sharedKey),
  open: (sealed, nonce, sharedKey) => nacl.box.open.after(sealed, nonce, sharedKey) ?? undefined,
};

const sodium = loadNative('sodium-native') as Sodium | undefined;

/** libsodium, where its binary loads. A box under a shared key is a secret box, byte for byte. */
export const nativeCipher: Cipher | undefined = sodium && {
  seal(message, nonce, sharedKey) {
    const sealed = Buffer.alloc(message.length + TAG_BYTES);
    sodium.crypto_secretbox_easy(sealed, message, nonce, sharedKey);
    return sealed;
  },
  open(sealed, nonce, sharedKey) {
    const message = Buffer.alloc(sealed.length - TAG_BYTES);
    return sodium.crypto_secretbox_open_easy(message, sealed, nonce, sharedKey) ? message : undefined;
  },
};

/** Undefined for a public key of small order, with which anyone could work out the shared key. */
export function sharedKeyOf(publicKey: Uint8Array, secretKey: Uint8Array): Uint8Array | undefined {
  const isWeak = nacl.scalarMult(secretKey, publicKey).every((byte) => byte === 0);
  return isWeak ? undefined : nacl.box.before(publicKey, secretKey);
}
