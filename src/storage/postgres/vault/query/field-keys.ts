import type { Scalar } from '../../../../ledger/states/field-path.js';
import { literal } from '../../statement.js';

/*
 * A field is compared, sorted and indexed by its key: bytes that are never null, so that nothing is coerced and NOT is
 * an exact complement. The first byte is the kind: negative, other number, text, false, true, null, object or list.
 * The function field_key of the schema makes the same keys from stored data.
 */

export const NUMBER_START = Buffer.of(0);
export const TEXT_START = Buffer.of(2);
export const TEXT_END = Buffer.of(3);

/** An entry of an index has a limit, and a peer chooses how long a field is: so an index holds only a key's start. */
export const INDEXED_BYTES = 80;

/** SQL for a field of `data`, from SQL for its path as an array. */
export function fieldOf(pathArray: string): string {
  return `(data #> ${pathArray})`;
}

/** A path from a state's definition as an SQL constant: an index is used only if a query spells out the same one. */
export function declaredPath(path: string): string {
  return `ARRAY[${path.split('.').map(literal).join(', ')}]`;
}

export function indexedPart(key: string): string {
  return `substr(${key}, 1, ${INDEXED_BYTES})`;
}

export function constantKey(value: Scalar): Buffer {
  if (typeof value === 'string') return Buffer.concat([TEXT_START, Buffer.from(value)]);
  if (typeof value !== 'number') return Buffer.of(value === null ? 5 : value ? 4 : 3);
  const key = Buffer.alloc(9);
  key.writeDoubleBE(value < 0 ? value : Math.abs(value), 1);
  if (value < 0) key.writeBigInt64BE(~key.readBigInt64BE(1), 1);
  else key[0] = 1;
  return key;
}
