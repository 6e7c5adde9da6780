import type { TimeWindow } from '../../../src/base/instant.js';
import type { VaultQuery, VaultState } from '../../../src/machines/vault.js';
import type { KeyRow, TransactionRow } from '../../../src/node/ports/ledger-store.js';
import type { StateRow } from '../../../src/node/ports/vault-store.js';

interface Entry {
  row: StateRow;
  recordedAt: string;
  consumption?: { consumedBy: string; consumedAt: string };
}

const VISIBILITIES = ['hidden', 'observed', 'ours'];

export function valueAt(data: unknown, path: string): unknown {
  const isObject = (value: unknown): value is Record<string, unknown> =>
    typeof value === 'object' && value !== null && !Array.isArray(value);
  return path.split('.').reduce((value, name) => (isObject(value) ? value[name] : undefined), data) ?? null;
}

function rank(value: unknown): number {
  return [
    typeof value === 'number',
    typeof value === 'string',
    value === false,
    value === true,
    value === null,
    true,
  ].indexOf(true);
}

export function compare(a: unknown, b: unknown): number {
  if (typeof a === 'number' && typeof b === 'number') return Math.sign(a - b);
  if (typeof a === 'string' && typeof b === 'string') return Buffer.compare(Buffer.from(a), Buffer.from(b));
  return rank(a) - rank(b);
}

function passes(value: unknown, test: string, operand: unknown): boolean {
  if (test === 'eq' || test === 'ne') return (value === operand) === (test === 'eq');
  if (test === 'in') return (operand as unknown[]).includes(value);
  if (typeof value !== typeof operand) return false;
  if (test === 'prefix') return (value as string).startsWith(operand as string);
  const order = compare(value, operand);
  return order === 0 ? test.endsWith('e') : order > 0 === test.startsWith('g');
}

function holds(where: object, data: unknown): boolean {
  return Object.entries(where).every(([key, given]) => {
    if (key === '$not') return !holds(given, data);
    if (key === '$and') return (given as object[]).every((part) => holds(part, data));
    if (key === '$or') return (given as object[]).some((part) => holds(part, data));
    const tests = typeof given === 'object' && given !== null ? given : { eq: given };
    return Object.entries(tests).every(([test, operand]) => passes(valueAt(data, key), test, operand));
  });
}

function within(time: string | undefined, window: TimeWindow | undefined): boolean {
  return !window || (time !== undefined && time >= (window.from ?? '') && time < (window.until ?? 'z'));
}

/** What the vault should answer, worked out the slow and obvious way. */
export class Oracle {
  readonly #entries = new Map<string, Entry>();
  readonly #keys = new Map<string, KeyRow['certificate']>();

  learn({ certificate }: KeyRow): void {
    if (!this.#keys.has(certificate.key)) this.#keys.set(certificate.key, certificate);
  }

  record(tx: TransactionRow): void {
    const now = new Date(tx.recordedAtMs).toISOString();
    for (const ref of tx.inputs) this.#entries.get(ref)!.consumption ??= { consumedBy: tx.id, consumedAt: now };
    for (const row of tx.outputs) {
      const entry = this.#entries.get(row.state.ref) ?? { row, recordedAt: now };
      this.#entries.set(row.state.ref, entry);
      if (entry.row.visibility === 'hidden') entry.recordedAt = now;
      if (VISIBILITIES.indexOf(row.visibility) > VISIBILITIES.indexOf(entry.row.visibility)) entry.row = row;
    }
  }

  query(type: string, query: VaultQuery): VaultState[] {
    const { sort = [], newestFirst = sort.at(-1)?.startsWith('-') } = query;
    const states = [...this.#entries.values()]
      .filter((entry) => entry.row.state.type === type && this.#matches(entry, query))
      .map(({ row, recordedAt, consumption }) => ({
        ...row.state,
        ours: row.visibility === 'ours',
        recordedAt,
        ...consumption,
      }))
      .sort((a, b) => compare(a.recordedAt, b.recordedAt));
    if (newestFirst) states.reverse();
    for (const key of sort.toReversed()) {
      const [path, sign] = key.startsWith('-') ? [key.slice(1), -1] : [key, 1];
      states.sort((a, b) => sign * compare(valueAt(a.data, path), valueAt(b.data, path)));
    }
    return states;
  }

  #matches({ row, recordedAt, consumption }: Entry, query: VaultQuery): boolean {
    const { status = 'unconsumed' } = query;
    const isAmong = (wanted: unknown, values: unknown[]): boolean => wanted === undefined || values.includes(wanted);
    const withHolders = (keys: readonly string[]): unknown[] => [
      ...keys,
      ...keys.map((key) => this.#keys.get(key)?.owner),
    ];
    return (
      row.visibility !== 'hidden' &&
      isAmong(status, ['all', consumption ? 'consumed' : 'unconsumed']) &&
      holds(query.where ?? {}, row.state.data) &&
      isAmong(query.participant, withHolders(row.participants)) &&
      isAmong(query.owner, withHolders(row.owners)) &&
      isAmong(
        query.account,
        [...row.participants, ...row.owners].map((key) => this.#keys.get(key)?.account),
      ) &&
      isAmong(query.linearId, [row.linearId]) &&
      isAmong(query.externalId, [row.externalId]) &&
      isAmong(query.notary, [row.state.notary.key]) &&
      isAmong(query.ours, [row.visibility === 'ours']) &&
      (query.refs?.includes(row.state.ref) ?? true) &&
      within(recordedAt, query.recordedAt) &&
      within(consumption?.consumedAt, query.consumedAt)
    );
  }
}
