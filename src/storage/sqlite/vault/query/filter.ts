import type { Condition, Criteria, Span, Tag } from '../../../../node/ports/vault-store.js';
import type { Connection } from '../../connection.js';
import { constantKey, fieldKey, jsonPathOf, keyOf, TEXT_END, TEXT_START } from './field-keys.js';
import { literal, type Catalogue, type FieldIndex } from './indexes.js';
import { stateIdOf } from '../rows.js';
import { tagText } from '../tags.js';
import { happened } from '../versions.js';

const OPERATORS = { gt: '>', gte: '>=', lt: '<', lte: '<=' } as const;

export function allOf(parts: readonly (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(' AND ') || 'TRUE';
}

/** Turns criteria into SQL over the states `s`. All that a caller gave goes into `parameters`, never into the SQL. */
export class Filter {
  readonly parameters: Record<string, unknown> = {};
  readonly indexes: readonly FieldIndex[];
  /** SQL for the name of the state type. */
  readonly type: string;
  readonly #db: Connection;
  #bound = 0;

  constructor(
    db: Connection,
    catalogue: Catalogue,
    readonly criteria: Criteria,
  ) {
    this.#db = db;
    this.indexes = catalogue.get(criteria.type) ?? [];
    this.type = catalogue.has(criteria.type) ? literal(criteria.type) : this.bind(criteria.type);
  }

  readonly bind = (value: unknown): string => {
    const name = `p${this.#bound++}`;
    this.parameters[name] = value;
    return `@${name}`;
  };

  jsonPath(path: string): string {
    const declared = this.indexes.some((index) => index.paths.includes(path));
    return declared ? literal(jsonPathOf(path)) : this.bind(jsonPathOf(path));
  }

  key(path: string): string {
    return fieldKey(this.jsonPath(path));
  }

  tag({ kind, value }: Tag): string {
    return this.bind(tagText(kind, value));
  }

  /** The tests whose answer never changes for a state in the vault. `recordedAt` is the column that holds its time. */
  lasting(recordedAt = 's.recorded_at'): string {
    const { where, notary, refs, recorded } = this.criteria;
    const ids = refs && JSON.stringify(refs.flatMap((ref) => stateIdOf(this.#db, ref) ?? []));
    return allOf([
      `s.type = ${this.type} AND s.shown_in IS NOT NULL`,
      ids && `s.id IN (SELECT value FROM json_each(${this.bind(ids)}))`,
      notary !== undefined && `s.notary_key = ${this.bind(notary)}`,
      recorded && this.#within(recordedAt, recorded),
      where && this.#condition(where),
    ]);
  }

  /** The other tests but that of the status, at a version or now. */
  changing(version?: string): string {
    const { tags, ours, consumed, locked } = this.criteria;
    const hasTag = (tag: Tag): string => `EXISTS (SELECT 1 FROM state_tags
      WHERE tag = ${this.tag(tag)} AND type = s.type AND consumed = s.consumed AND recorded_at = s.recorded_at
      AND state = s.id AND ${happened('added_in', version)})`;
    const consumedWithin = (span: Span): string => `${happened('s.consumed_in', version)} AND EXISTS (SELECT 1
      FROM transactions WHERE position = s.consumed_by AND ${this.#within('recorded_at', span)})`;
    return allOf([
      version !== undefined && happened('s.shown_in', version),
      ours !== undefined && `${ours ? '' : 'NOT '}${happened('s.ours_in', version)}`,
      ...tags.map(hasTag),
      consumed && consumedWithin(consumed),
      locked !== undefined && `${locked ? '' : 'NOT '}EXISTS (SELECT 1 FROM locks WHERE state = s.id)`,
    ]);
  }

  /** The test of the status at a version. */
  status(version: string): string {
    const { status } = this.criteria;
    return status === 'all' ? 'TRUE' : `${status === 'consumed' ? '' : 'NOT '}${happened('s.consumed_in', version)}`;
  }

  #within(column: string, { fromMs, untilMs }: Span): string {
    return allOf([
      fromMs !== undefined && `${column} >= ${this.bind(fromMs)}`,
      untilMs !== undefined && `${column} < ${this.bind(untilMs)}`,
    ]);
  }

  #condition(condition: Condition): string {
    switch (condition.op) {
      case 'and':
        return `(${allOf(condition.of.map((part) => this.#condition(part)))})`;
      case 'or':
        return `(${condition.of.map((part) => this.#condition(part)).join(' OR ') || 'FALSE'})`;
      case 'not':
        return `(NOT ${this.#condition(condition.of)})`;
      case 'in': {
        const [only, ...more] = condition.values;
        if (only !== undefined && more.length === 0)
          return `(${this.key(condition.path)} = ${constantKey(only, this.bind)})`;
        const values = `json_each(${this.bind(JSON.stringify(condition.values))})`;
        return `(${this.key(condition.path)} IN (SELECT ${keyOf('j.type', 'j.atom')} FROM ${values} j))`;
      }
      case 'prefix': {
        const [key, prefix] = [this.key(condition.path), this.bind(condition.value)];
        // No byte of UTF-8 is as high as F8.
        return `(${key} >= ${prefix} AND ${key} < ${prefix} || x'F8')`;
      }
      default: {
        const { op, path, value } = condition;
        const key = this.key(path);
        const test = `${key} ${OPERATORS[op]} ${constantKey(value, this.bind)}`;
        // The open end of the range stops where values of another kind begin.
        if (op === 'gt' || op === 'gte')
          return `(${test} AND ${key} < ${typeof value === 'number' ? TEXT_START : TEXT_END})`;
        return typeof value === 'number' ? `(${test})` : `(${test} AND ${key} >= ${TEXT_START})`;
      }
    }
  }
}
