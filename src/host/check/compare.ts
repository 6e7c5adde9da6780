import { PartitureError, quote } from '../../base/errors.js';
import type { App } from '../../strategies/app.js';
import type { Change } from './change.js';
import { flowChanges } from './flow-changes.js';
import { ledgerChanges } from './ledger-changes.js';
import { checksumOf, readLock } from './lock-file.js';
import { lockOf, unseenSchemas, type Lock } from './lock.js';

export interface Comparison {
  /** What the lock file would say of the apps as they are. */
  readonly current: Lock;
  readonly lock: 'missing' | 'current' | 'behind';
  readonly changes: readonly (Change & { readonly accepted?: true })[];
  readonly unseen: readonly string[];
}

export function changesBetween(locked: Lock, current: Lock): Change[] {
  return [...ledgerChanges(locked, current), ...flowChanges(locked, current)];
}

/** @param accepted the names of the states, contracts and flows whose unsafe changes the user answers for */
export async function compareWithLock(
  apps: readonly App[],
  path: string,
  accepted: readonly string[],
): Promise<Comparison> {
  const [current, locked] = [lockOf(apps), await readLock(path)];
  const changes = locked ? changesBetween(locked, current) : [];
  const unsafe = changes.filter(({ verdict }) => verdict !== 'safe');
  const stray = accepted.find((name) => !unsafe.some((change) => change.name === name));
  if (stray !== undefined) {
    const names = [...new Set(unsafe.map(({ name }) => name))].join(', ') || 'nothing';
    throw new PartitureError(
      'ARGUMENT_INVALID',
      `${quote(stray)} has no unsafe change to accept. Those that have: ${names}.`,
    );
  }
  return {
    current,
    lock: !locked ? 'missing' : checksumOf(locked) === checksumOf(current) ? 'current' : 'behind',
    changes: changes.map((each) =>
      unsafe.includes(each) && accepted.includes(each.name) ? { ...each, accepted: true } : each,
    ),
    unseen: unseenSchemas(current),
  };
}
