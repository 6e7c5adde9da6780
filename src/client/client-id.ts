import { toHex } from '../base/platform.js';

/** A fresh client id, with which a flow's start can be sent again when its connection breaks. */
export function randomClientId(): string {
  return toHex(crypto.getRandomValues(new Uint8Array(16)));
}
