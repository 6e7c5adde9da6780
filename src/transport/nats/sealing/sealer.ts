import { randomBytes } from 'node:crypto';
import type { PublicKey } from '../../../ledger/keys/keys.js';
import type { NetworkMap } from '../../../ledger/network/network-map.js';
import type { Identity } from '../../../ledger/keys/party.js';
import { fromHex, toHex } from '../../../base/platform.js';
import { boxSeedOf } from '../../../ledger/keys/transport-keys.js';
import {
  nativeCipher,
  NONCE_BYTES,
  portableCipher,
  sharedKeyOf,
  TAG_BYTES,
  type Cipher,
} from '../../../base/cipher.js';

// A message is a byte for its format, a random nonce, and a box. In the box are a label, a byte for the kind, and the body.

const FORMAT = 1;

/** More than sealing adds to a body. */
export const SEAL_BYTES = 512;

/**
 * A `frame` is the node's. `pieces` stands for a sealed frame that is stored in pieces. A `probe` only finds out whether
 * a stream takes messages. `hello` says that its sender is listening, and `welcome` answers it.
 */
const KINDS = ['frame', 'pieces', 'probe', 'hello', 'welcome'] as const;
export type Kind = (typeof KINDS)[number];

export interface Opened {
  readonly kind: Kind;
  readonly body: Buffer;
  /** Tells one sealing from every other. */
  readonly nonce: string;
}

export function isLaterFormat(message: Uint8Array): boolean {
  return (message[0] ?? 0) > FORMAT;
}

/** Seals a member's messages to the others, and opens theirs. */
export class Sealer {
  readonly #me: PublicKey;
  readonly #secretKey: Uint8Array;
  readonly #cipher: Cipher;
  /** The key shared with each peer, by the peer's public box key. */
  readonly #sharedKeys = new Map<string, Uint8Array | undefined>();
  network: NetworkMap;

  constructor({ party, keys }: Identity, network: NetworkMap, cipher = nativeCipher ?? portableCipher) {
    this.#me = party.key;
    this.#secretKey = boxSeedOf(keys);
    this.#cipher = cipher;
    this.network = network;
  }

  /** Undefined unless the map lists a sound box key for the addressee. */
  seal(to: PublicKey, kind: Kind, body: Uint8Array = new Uint8Array(0)): Buffer | undefined {
    const sharedKey = this.#sharedKey(to);
    if (!sharedKey) return undefined;
    const nonce = randomBytes(NONCE_BYTES);
    const plain = Buffer.concat([this.#label(this.#me, to), Uint8Array.of(KINDS.indexOf(kind)), body]);
    return Buffer.concat([Uint8Array.of(FORMAT), nonce, this.#cipher.seal(plain, nonce, sharedKey)]);
  }

  /** Undefined unless `from` sealed exactly this, for this member, on this network. */
  open(from: PublicKey, message: Uint8Array): Opened | undefined {
    const sharedKey = this.#sharedKey(from);
    if (!sharedKey || message[0] !== FORMAT || message.length < 1 + NONCE_BYTES + TAG_BYTES) return undefined;
    const nonce = message.subarray(1, 1 + NONCE_BYTES);
    const opened = this.#cipher.open(message.subarray(1 + NONCE_BYTES), nonce, sharedKey);
    if (!opened) return undefined;
    const plain = Buffer.from(opened.buffer, opened.byteOffset, opened.length);
    const label = this.#label(from, this.#me);
    const kind = KINDS[plain[label.length] ?? -1];
    if (!kind || !label.equals(plain.subarray(0, label.length))) return undefined;
    return { kind, body: plain.subarray(label.length + 1), nonce: toHex(nonce) };
  }

  /**
   * A shared key is the same in both directions and on every network, and a member can list a box key that is not its
   * own. So the box alone does not say who wrote to whom.
   */
  #label(from: PublicKey, to: PublicKey): Buffer {
    return Buffer.from(`partiture:1:nats:${this.network.id}:${from}:${to}:`);
  }

  #sharedKey(peer: PublicKey): Uint8Array | undefined {
    const boxKey = this.network.memberByKey(this.#me) && this.network.memberByKey(peer)?.boxKey;
    if (boxKey === undefined) return undefined;
    if (!this.#sharedKeys.has(boxKey)) this.#sharedKeys.set(boxKey, sharedKeyOf(fromHex(boxKey), this.#secretKey));
    return this.#sharedKeys.get(boxKey);
  }
}
