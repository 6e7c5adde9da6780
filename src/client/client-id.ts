import { toHex } from '../base/platform.js';

/** With one, a start can be sent again when its connection breaks. */
export function randomClientId(): string {
  return toHex(crypto.getRandomValues(new Uint8Array(16)));
}
