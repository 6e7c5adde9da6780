import { ed25519 } from '../src/ledger/keys/ed25519.js';
import type { Lane } from './lanes.js';

const { publicKey, secretKey } = ed25519.keyPair(new Uint8Array(32).fill(1));
const message = new Uint8Array(96);

/** Only the signatures: so many made, and so many checked. */
export function signatures(made: number, checked: number): Lane {
  let signature = ed25519.sign(message, secretKey);
  return () => {
    for (let count = 0; count < made; count++) signature = ed25519.sign(message, secretKey);
    for (let count = 0; count < checked; count++) {
      if (!ed25519.verify(message, signature, publicKey)) throw new Error('A signature is not valid.');
    }
    return Promise.resolve();
  };
}
