import type { Scalar } from '../../ledger/states/field-path.js';
import type { StateRef } from '../../ledger/states/state.js';
import type { Condition, Criteria, Span, Tag } from '../../node/ports/vault-store.js';
import { allOf, happened } from './sql.js';

const OPERATORS = { gt: '>', gte: '>=', lt: '<', lte: '<=' } as const;

export type Operator = (typeof OPERATORS)[keyof typeof OPERATORS];

/** A place in the order of a field's keys: where its numbers begin, where its text begins, or where its text ends. */
export type Boundary = 'numberStart' | 'textStart' | 'textEnd';

/**
 * What a vault query's criteria mean, as SQL over the states `s`. Each database supplies the smallest tests in its own
 * dialect. All that a caller gave goes into parameters, never into the SQL.
 *
 * A `version` is SQL for a version of the vault. Without one, a test is about the present.
 */
export abstract class CriteriaFilter {
  /** SQL for the name of the state type. */
  abstract readonly type: string;

  constructor(readonly criteria: Criteria) {}

  /** The tests whose answer never changes for a state in the vault. `recordedAt` is the column that holds its time. */
  lasting(recordedAt = 's.recorded_at'): string {
    const { where, notary, refs, recorded } = this.criteria;
    return allOf([
      `s.type = ${this.type} AND s.shown_in IS NOT NULL`,
      refs && this.hasRefAmong(refs),
      notary !== undefined && `s.notary_key = ${this.bindText(notary)}`,
      recorded && this.within(recordedAt, recorded),
      where && this.#condition(where),
    ]);
  }

  /** The tests whose answer may change from version to version, apart from that of the status. */
  changing(version?: string): string {
    const { tags, ours, consumed, locked } = this.criteria;
    return allOf([
      version !== undefined && happened('s.shown_in', version),
      ours !== undefined && is(ours, happened('s.ours_in', version)),
      ...tags.map((tag) => this.hasTag(tag, version)),
      consumed && `${happened('s.consumed_in', version)} AND ${this.isConsumedWithin(consumed)}`,
      locked !== undefined && is(locked, this.isLocked()),
    ]);
  }

  /** The test of whether a state is consumed. */
  status(version?: string): string {
    const { status } = this.criteria;
    return status === 'all' ? 'TRUE' : is(status === 'consumed', happened('s.consumed_in', version));
  }

  /**
   * The vault's log says only which states a version touched. One has `changed` if it matches either before or after
   * that version, and was `added` if it matches after.
   */
  changeAt(version: string): { added: string; changed: string } {
    const matchesAt = (at: string): string => `(${this.changing(at)} AND ${this.status(at)})`;
    const added = matchesAt(version);
    return { added, changed: `${this.lasting()} AND ${added} <> ${matchesAt(`${version} - 1`)}` };
  }

  protected within(column: string, { fromMs, untilMs }: Span): string {
    return allOf([
      fromMs !== undefined && `${column} >= ${this.bindTime(fromMs)}`,
      untilMs !== undefined && `${column} < ${this.bindTime(untilMs)}`,
    ]);
  }

  protected abstract bindText(text: string): string;
  protected abstract bindTime(atMs: number): string;
  protected abstract hasRefAmong(refs: readonly StateRef[]): string;
  protected abstract hasTag(tag: Tag, version: string | undefined): string;
  protected abstract isConsumedWithin(span: Span): string;
  protected abstract isLocked(): string;
  protected abstract isAmong(path: string, values: readonly Scalar[]): string;
  protected abstract startsWith(path: string, prefix: string): string;
  protected abstract compare(path: string, operator: Operator, value: Scalar): string;
  protected abstract compareToBoundary(path: string, operator: '<' | '>=', boundary: Boundary): string;

  #condition(condition: Condition): string {
    switch (condition.op) {
      case 'and':
        return `(${allOf(condition.of.map((part) => this.#condition(part)))})`;
      case 'or':
        return `(${condition.of.map((part) => this.#condition(part)).join(' OR ') || 'FALSE'})`;
      case 'not':
        return `(NOT ${this.#condition(condition.of)})`;
      case 'in':
        return `(${this.isAmong(condition.path, condition.values)})`;
      case 'prefix':
        return `(${this.startsWith(condition.path, condition.value)})`;
      default: {
        const { op, path, value } = condition;
        const isNumber = typeof value === 'number';
        // The open end of the range stops where values of another kind begin.
        const isOfKind =
          op === 'gt' || op === 'gte'
            ? this.compareToBoundary(path, '<', isNumber ? 'textStart' : 'textEnd')
            : this.compareToBoundary(path, '>=', isNumber ? 'numberStart' : 'textStart');
        return `(${this.compare(path, OPERATORS[op], value)} AND ${isOfKind})`;
      }
    }
  }
}

function is(wanted: boolean, test: string): string {
  return wanted ? test : `NOT ${test}`;
}
