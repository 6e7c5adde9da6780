import { sha256 as portableSha256 } from '@noble/hashes/sha2.js';
import { bytesToHex, hexToBytes, utf8ToBytes } from '@noble/hashes/utils.js';

// Node's fast primitives are looked up, not imported, so that the ledger also loads in a browser.
const nodeCrypto = globalThis.process?.getBuiltinModule?.('node:crypto');
const NodeBuffer = globalThis.process?.getBuiltinModule?.('node:buffer').Buffer;

/** SHA-256 of bytes, or of text in UTF-8, as lower-case hex. */
export function sha256(data: string | Uint8Array): string {
  if (nodeCrypto) return nodeCrypto.hash('sha256', data, 'hex');
  return bytesToHex(portableSha256(typeof data === 'string' ? utf8ToBytes(data) : data));
}

export function toHex(bytes: Uint8Array): string {
  return NodeBuffer ? NodeBuffer.from(bytes).toString('hex') : bytesToHex(bytes);
}

/** The caller has checked that `hex` is hex. */
export function fromHex(hex: string): Uint8Array {
  return NodeBuffer ? NodeBuffer.from(hex, 'hex') : hexToBytes(hex);
}

export function toUtf8(text: string): Uint8Array {
  return NodeBuffer ? NodeBuffer.from(text) : utf8ToBytes(text);
}

export function toBase64(bytes: Uint8Array): string {
  if (NodeBuffer) return NodeBuffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64');
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''));
}

/** Undefined unless the text is exactly what {@link toBase64} gives. */
export function fromBase64(text: string): Uint8Array | undefined {
  if (/[^A-Za-z\d+/=]|=[^=]|===/.test(text) || text.length % 4 !== 0) return undefined;
  const bytes = NodeBuffer?.from(text, 'base64') ?? Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return toBase64(bytes) === text ? bytes : undefined;
}

/** An optional native package, or undefined in a browser and where it is not installed or does not load. */
export function loadNative(name: string): unknown {
  try {
    return globalThis.process?.getBuiltinModule?.('node:module').createRequire(import.meta.url)(name);
  } catch {
    return undefined;
  }
}

/** A source of random bytes. */
export type Random = (length: number) => Uint8Array;
