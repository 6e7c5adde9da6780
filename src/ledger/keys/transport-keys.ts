import nacl from 'tweetnacl';
import { KeyPair, type PublicKey } from './keys.js';
import type { Identity } from './party.js';
import { toHex } from '../../base/platform.js';

/** The seed of the Ed25519 key that a member proves in TLS handshakes, so that its legal key signs for one protocol only. */
export function tlsSeedOf(keys: KeyPair): Uint8Array {
  return keys.deriveSeed('transport:tls');
}

/** The X25519 secret key with which a member seals and opens what passes through a broker. */
export function boxSeedOf(keys: KeyPair): Uint8Array {
  return keys.deriveSeed('transport:box');
}

/**
 * The public keys that the network map lists for a member's transports. They are derived from its legal key, so there is
 * one secret to keep and back up. They reveal nothing about that key, but they cannot be replaced without it.
 */
export function transportKeysOf(identity: Identity): { tlsKey: PublicKey; boxKey: string } {
  const { keys } = identity;
  return {
    tlsKey: new KeyPair(tlsSeedOf(keys)).publicKey,
    boxKey: toHex(nacl.box.keyPair.fromSecretKey(boxSeedOf(keys)).publicKey),
  };
}
