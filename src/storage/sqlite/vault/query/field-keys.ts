import type { Scalar } from '../../../../ledger/states/field-path.js';

/*
 * A field is compared, sorted and indexed by its key: one SQL value that is never null and has no affinity, so that
 * nothing is coerced and NOT is an exact complement. SQLite orders numbers before text and text before blobs, which
 * leaves blobs for false, true, null, and objects and lists. Stored indexes hold these keys, so they can never change.
 */

/** The least key that is text, and the least that is above all text. */
export const TEXT_START = "''";
export const TEXT_END = "x''";

export const NULL_KEY = "x'02'";

/** The key of a value, from SQL for its JSON type and SQL for the value. */
export function keyOf(type: string, value: string): string {
  // Multiplying makes a large integer the double that JavaScript holds.
  const number = `${value} * 1.0`;
  return (
    `CASE coalesce(${type}, 'null') WHEN 'text' THEN ${value} WHEN 'integer' THEN ${number} WHEN 'real' THEN ${number} ` +
    `WHEN 'false' THEN x'00' WHEN 'true' THEN x'01' WHEN 'null' THEN ${NULL_KEY} ELSE x'03' END`
  );
}

/** The key of a field of `data`, from SQL for its JSON path. */
export function fieldKey(jsonPath: string): string {
  return keyOf(`json_type(data, ${jsonPath})`, `json_extract(data, ${jsonPath})`);
}

export function jsonPathOf(path: string): string {
  return `$.${path
    .split('.')
    .map((name) => JSON.stringify(name))
    .join('.')}`;
}

export function constantKey(value: Scalar, bind: (value: string) => string): string {
  if (typeof value === 'string') return bind(value);
  // Read from text as stored numbers are, so that both are rounded alike.
  if (typeof value === 'number') return `(json_extract(${bind(JSON.stringify(value))}, '$') * 1.0)`;
  if (value === null) return NULL_KEY;
  return value ? "x'01'" : "x'00'";
}
