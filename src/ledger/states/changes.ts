import { firstDifference, formatPath, isPlainObject } from '../../base/json.js';
import { requireThat } from './contract.js';
import type { FieldPath } from './field-path.js';

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && isPlainObject(value);
}

function fieldOf(record: Record<string, unknown>, key: string): unknown {
  return Object.hasOwn(record, key) ? record[key] : undefined;
}

/** The path of the first difference that lies at or within none of the `free` paths. */
function firstChange(before: unknown, after: unknown, free: readonly string[][]): PropertyKey[] | undefined {
  if (free.some(({ length }) => length === 0)) return undefined;
  if (free.length === 0 || !isRecord(before) || !isRecord(after)) return firstDifference(before, after);
  for (const key of new Set([...Object.keys(before), ...Object.keys(after)])) {
    const within = free.filter(([first]) => first === key).map((path) => path.slice(1));
    const change = firstChange(fieldOf(before, key), fieldOf(after, key), within);
    if (change) return [key, ...change];
  }
  return undefined;
}

/**
 * Rejects a transaction, as `requireThat` does, if a state's data differs anywhere but in these fields. The error names
 * the field that changed. Fields that a later version of the state adds are held fixed too.
 *
 * @example
 * requireOnlyChanges(before, after, ['owner', 'terms.due']);
 */
export function requireOnlyChanges<Data extends object>(
  before: Data,
  after: NoInfer<Data>,
  fields: readonly NoInfer<FieldPath<Data>>[],
): void {
  // Two missing states would be equal.
  requireThat('there is a state before and after the change', isRecord(before) && isRecord(after));
  const free = fields.map((field: string) => field.split('.'));
  const change = firstChange(before, after, free);
  if (!change) return;
  const rule = fields.length === 0 ? 'nothing may change' : `only ${fields.join(', ')} may change`;
  requireThat(`${rule}, but ${formatPath('', change).replace(/^\./, '')} changed`, false);
}
