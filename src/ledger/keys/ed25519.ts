import nacl from 'tweetnacl';
import { fromHex, loadNative, toHex } from '../../base/platform.js';

/** Ed25519 over raw bytes. The secret key is the 32-byte seed followed by the public key. */
export interface Ed25519 {
  keyPair(seed: Uint8Array): { publicKey: Uint8Array; secretKey: Uint8Array };
  sign(message: Uint8Array, secretKey: Uint8Array): Uint8Array;
  verify: (message: Uint8Array, signature: Uint8Array, publicKey: Uint8Array) => boolean;
}

export interface Sodium {
  crypto_sign_seed_keypair(publicKey: Uint8Array, secretKey: Uint8Array, seed: Uint8Array): void;
  crypto_sign_detached(signature: Uint8Array, message: Uint8Array, secretKey: Uint8Array): void;
  crypto_sign_verify_detached(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean;
}

const FIELD_PRIME = 2n ** 255n - 19n;
const GROUP_ORDER = 2n ** 252n + 27742317777372353535851937790883648493n;
const ORDER_EIGHT_Y = 0x05fc536d880238b13933c6d305acdfd5f098eff289f4c345b027b2c28f95e826n;
const SMALL_ORDER_YS = [0n, 1n, FIELD_PRIME - 1n, ORDER_EIGHT_Y, FIELD_PRIME - ORDER_EIGHT_Y];

function littleEndian(bytes: Uint8Array): bigint {
  return BigInt(`0x${toHex(Uint8Array.from(bytes).reverse())}`);
}

function isWeakPoint(point: Uint8Array): boolean {
  const y = littleEndian(point) & (2n ** 255n - 1n);
  return y >= FIELD_PRIME || SMALL_ORDER_YS.includes(y);
}

function hasLengths(signature: Uint8Array, publicKey: Uint8Array): boolean {
  return signature.length === 64 && publicKey.length === 32;
}

/**
 * tweetnacl, held to libsodium's rules: S below the group order, and no key or R that is of small order or not in
 * canonical form. Without them, two nodes could disagree on whether a transaction is signed.
 */
export const portableEd25519: Ed25519 = {
  keyPair: (seed) => nacl.sign.keyPair.fromSeed(seed),
  sign: (message, secretKey) => nacl.sign.detached(message, secretKey),
  verify: (message, signature, publicKey) =>
    hasLengths(signature, publicKey) &&
    littleEndian(signature.subarray(32)) < GROUP_ORDER &&
    !isWeakPoint(signature.subarray(0, 32)) &&
    !isWeakPoint(publicKey) &&
    nacl.sign.detached.verify(message, signature, publicKey),
};

/** Tries a signature of the empty message whose R has a part of order eight: only the cofactored equation accepts it. */
function verifiesCofactored(sodium: Sodium): boolean {
  const publicKey = '5866666666666666666666666666666666666666666666666666666666666666';
  const r = '98519eadf35b995233b51b5cd23e9cc5a28b639b5a4af0ec903cb960d81b7819';
  const s = 'fd13cd52ad7f2d0665cf991059cd7a5d7b48c5cb5794f9ac3fbe47f7cf629001';
  return sodium.crypto_sign_verify_detached(fromHex(r + s), new Uint8Array(0), fromHex(publicKey));
}

/** A build of libsodium that verifies cofactored accepts more than other nodes do, so it is trusted only to sign. */
export function fromSodium(sodium: Sodium): Ed25519 {
  const native: Ed25519 = {
    keyPair(seed) {
      const pair = { publicKey: new Uint8Array(32), secretKey: new Uint8Array(64) };
      sodium.crypto_sign_seed_keypair(pair.publicKey, pair.secretKey, seed);
      return pair;
    },
    sign(message, secretKey) {
      const signature = new Uint8Array(64);
      sodium.crypto_sign_detached(signature, message, secretKey);
      return signature;
    },
    verify: (message, signature, publicKey) =>
      hasLengths(signature, publicKey) && sodium.crypto_sign_verify_detached(signature, message, publicKey),
  };
  return verifiesCofactored(sodium) ? { ...native, verify: portableEd25519.verify } : native;
}

const sodium = loadNative('sodium-native') as Sodium | undefined;

/** libsodium, where its binary loads. */
export const nativeEd25519: Ed25519 | undefined = sodium && fromSodium(sodium);

export const ed25519: Ed25519 = nativeEd25519 ?? portableEd25519;

// A process loads this module once, however many nodes it runs. A browser has no faster path to be told of.
if (ed25519.verify === portableEd25519.verify && globalThis.process?.versions?.node) {
  const message = sodium
    ? 'This build of sodium-native accepts signatures that other nodes refuse, so they are checked in JavaScript, ' +
      'some 200 times slower. For the fast path, run: npm install sodium-native@5.2.0'
    : 'sodium-native is missing or does not load, so signatures are made and checked in JavaScript, ' +
      'some 200 times slower. For the fast path, run: npm install --include=optional sodium-native';
  globalThis.process.emitWarning(message, { code: 'PARTITURE_SLOW_SIGNATURES' });
}
