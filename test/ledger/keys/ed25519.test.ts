import { createHash } from 'node:crypto';
import { ed25519 as noble, ED25519_TORSION_SUBGROUP } from '@noble/curves/ed25519.js';
import { bytesToNumberLE, concatBytes, numberToBytesLE } from '@noble/curves/utils.js';
import nacl from 'tweetnacl';
import { describe, expect, it } from 'vitest';
import { ed25519, fromSodium, nativeEd25519, portableEd25519, type Sodium } from '../../../src/ledger/keys/ed25519.js';
import { fromHex, loadNative, toHex } from '../../../src/base/platform.js';

const { Point } = noble;
const ORDER = Point.Fn.ORDER;
const PRIME = Point.Fp.ORDER;
const torsion = ED25519_TORSION_SUBGROUP.map((hex) => Point.fromHex(hex));
const sodium = loadNative('sodium-native') as Sodium;

type Case = [message: Uint8Array, signature: Uint8Array, publicKey: Uint8Array];

/** Signs for any encodings of key and R, given the logarithms of their prime-order parts. */
function craft(key: Uint8Array, a: bigint, R: Uint8Array, r: bigint, counter: number): { args: Case; k: bigint } {
  const message = Uint8Array.of(counter);
  const k = bytesToNumberLE(createHash('sha512').update(R).update(key).update(message).digest()) % ORDER;
  return { args: [message, concatBytes(R, numberToBytesLE((r + k * a) % ORDER, 32)), key], k };
}

/** A signature whose cofactorless equation holds, so that only the checks of key and R can refuse it. */
function balanced(key: Uint8Array, a: bigint, R: Uint8Array, r: bigint): Case {
  const smallPart = (bytes: Uint8Array, log: bigint) =>
    Point.fromBytes(bytes, true).subtract(Point.BASE.multiplyUnsafe(log));
  const [inKey, inR] = [smallPart(key, a), smallPart(R, r)];
  for (let counter = 0; counter < 256; counter++) {
    const { args, k } = craft(key, a, R, r, counter);
    if (inR.add(inKey.multiplyUnsafe(k % 8n)).is0()) return args;
  }
  throw new Error('No message balances the equation.');
}

const [a, r] = [1234567n, 7654321n];
const [A, R] = [Point.BASE.multiply(a), Point.BASE.multiply(r)];
const orderEight = torsion.find((point) => !point.double().double().is0())!;
const SIGN_BIT = 2n ** 255n;

/** Small-order points written with y + p, or with a sign on an x of zero. */
const nonCanonical = [PRIME, PRIME + 1n, PRIME + SIGN_BIT, PRIME + 1n + SIGN_BIT, 1n + SIGN_BIT, PRIME - 1n + SIGN_BIT];
const weak = [...torsion.map((point) => point.toBytes()), ...nonCanonical.map((y) => numberToBytesLE(y, 32))];
const weakKeys = weak.map((key) => balanced(key, 0n, R.toBytes(), r));
const weakRs = weak.map((point) => balanced(A.add(orderEight).toBytes(), a, point, 0n));

const mixed = torsion.flatMap((inKey, i) =>
  torsion.map((inR, j) => {
    const { args, k } = craft(A.add(inKey).toBytes(), a, R.add(inR).toBytes(), r, i * 8 + j);
    return { args, valid: inR.add(inKey.multiplyUnsafe(k % 8n)).is0() };
  }),
);

const honest = craft(A.toBytes(), a, R.toBytes(), r, 0).args;
const plusOrder = (times: bigint): Case => {
  const s = numberToBytesLE(bytesToNumberLE(honest[1].subarray(32)) + times * ORDER, 32);
  return [honest[0], concatBytes(R.toBytes(), s), honest[2]];
};

// RFC 8032, section 7.1, tests 1 to 3.
const vectors = [
  {
    seed: '9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60',
    key: 'd75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a',
    message: '',
    r: 'e5564300c360ac729086e2cc806e828a84877f1eb8e5d974d873e06522490155',
    s: '5fb8821590a33bacc61e39701cf9b46bd25bf5f0595bbe24655141438e7a100b',
  },
  {
    seed: '4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb',
    key: '3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c',
    message: '72',
    r: '92a009a9f0d4cab8720e820b5f642540a2b27b5416503f8fb3762223ebdb69da',
    s: '085ac1e43e15996e458f3613d0f11d8c387b2eaeb4302aeeb00d291612bb0c00',
  },
  {
    seed: 'c5aa8df43f9f837bedb7442f31dcb7b166d38535076f094b85ce3a2e0b4458f7',
    key: 'fc51cd8e6218a1a38da47ed00230f0580816ed13ba3303ac5deb911548908025',
    message: 'af82',
    r: '6291d657deec24024827e69c3abe01a30ce548a284743a445e3680d7db5ac3ac',
    s: '18ff9b538d16f290ae67f760984dc6594a7c15e9716ed28dc027beceea1ec40a',
  },
];

describe.each([
  ['native', nativeEd25519!],
  ['portable', portableEd25519],
])('the %s path', (_, path) => {
  const accepted = (cases: Case[]) => cases.filter((args) => path.verify(...args));

  it.each(vectors)('gives RFC 8032 vector %$', (vector) => {
    const { publicKey, secretKey } = path.keyPair(fromHex(vector.seed));
    const signature = path.sign(fromHex(vector.message), secretKey);
    expect([toHex(publicKey), toHex(signature)]).toEqual([vector.key, vector.r + vector.s]);
    expect(path.verify(fromHex(vector.message), signature, publicKey)).toBe(true);
    expect(path.verify(fromHex(`${vector.message}00`), signature, publicKey)).toBe(false);
  });

  it('accepts S, but not S plus a multiple of the group order', () => {
    expect(accepted([honest, plusOrder(1n), plusOrder(2n), plusOrder(14n)])).toEqual([honest]);
  });

  it('refuses a key that is of small order or not canonical', () => {
    expect(accepted(weakKeys)).toEqual([]);
  });

  it('refuses an R that is of small order or not canonical', () => {
    expect(accepted(weakRs)).toEqual([]);
  });

  it('accepts a mixed-order key or R exactly when the cofactorless equation holds', () => {
    expect(mixed.map(({ args }) => path.verify(...args))).toEqual(mixed.map(({ valid }) => valid));
  });

  it('refuses wrong lengths and points off the curve without throwing', () => {
    const [message, signature, key] = honest;
    const offCurve = numberToBytesLE(2n, 32);
    expect(() => Point.fromBytes(offCurve)).toThrow();
    expect(
      accepted([
        [message, signature.subarray(1), key],
        [message, concatBytes(signature, Uint8Array.of(0)), key],
        [message, signature, key.subarray(1)],
        [message, signature, offCurve],
        [message, concatBytes(offCurve, signature.subarray(32)), key],
      ]),
    ).toEqual([]);
  });
});

it('the crafted signatures do tell verifiers apart', () => {
  const unguarded = [plusOrder(1n), ...weakKeys, ...weakRs.slice(0, torsion.length)];
  expect(unguarded.filter((args) => !nacl.sign.detached.verify(...args))).toEqual([]);
  // The first case has no small-order part at all.
  expect(new Set(mixed.slice(1).map(({ valid }) => valid))).toEqual(new Set([true, false]));
});

it('uses the installed libsodium, which verifies cofactorless', () => {
  expect(ed25519).toBe(nativeEd25519);
  expect(ed25519.verify).not.toBe(portableEd25519.verify);
});

it('does not verify with a libsodium that is cofactored', () => {
  const cofactored: Sodium = {
    ...sodium,
    crypto_sign_verify_detached: (signature, message, key) => noble.verify(signature, message, key),
  };
  const [message, signature, key] = mixed.find(({ valid }) => !valid)!.args;
  expect(cofactored.crypto_sign_verify_detached(signature, message, key)).toBe(true);
  expect(fromSodium(cofactored).verify(message, signature, key)).toBe(false);
  expect(fromSodium(cofactored).verify(...honest)).toBe(true);
});
