import type { Criteria } from '../../node/ports/vault-store.js';
import { allOf } from './sql.js';

/** One term of a page's order. The last is the state's id, so that the order is total. */
export interface OrderKey {
  /** SQL for its value for the state at hand. */
  readonly sql: string;
  /** SQL for its value for the anchor, which is the state that the page follows. */
  readonly anchor: string;
  readonly descending: boolean;
}

/** The operator that a key's value passes if it comes after the anchor's. */
export function beyond({ descending }: OrderKey): '<' | '>' {
  return descending ? '<' : '>';
}

/** The states after the anchor, as one test for each key: the earlier keys equal the anchor's, and this one is beyond. */
export function rangesAfter(keys: readonly OrderKey[]): string[] {
  return keys.map((key, index) => {
    const same = keys.slice(0, index).map(({ sql, anchor }) => `${sql} = ${anchor}`);
    return allOf([...same, `${key.sql} ${beyond(key)} ${key.anchor}`]);
  });
}

/** The keys as columns `k0`, `k1` and so on, and the terms that order rows by those columns. */
export function orderBy(keys: readonly OrderKey[]): { columns: string; terms: string[] } {
  return {
    columns: keys.map(({ sql }, index) => `${sql} AS k${index}`).join(', '),
    terms: keys.map(({ descending }, index) => `k${index}${descending ? ' DESC' : ''}`),
  };
}

/** How a database reaches each part of its indexes, which keep consumed states apart. */
interface IndexParts {
  readonly unconsumed: string;
  readonly consumed: string;
  /** Finds what was consumed after a version in the log of changes, without searching all history. */
  consumedSince(version: string): string;
}

/** The parts of the indexes that can hold a state which has the status now, or had it at a version. */
export function partsWith(status: Criteria['status'], version: string | undefined, parts: IndexParts): string[] {
  if (status === 'all') return [parts.unconsumed, parts.consumed];
  if (status === 'consumed') return [parts.consumed];
  return version === undefined ? [parts.unconsumed] : [parts.unconsumed, parts.consumedSince(version)];
}
