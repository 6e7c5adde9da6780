import type { Scalar } from '../../../../ledger/states/field-path.js';
import type { StateRef } from '../../../../ledger/states/state.js';
import type { Criteria, Span, Tag } from '../../../../node/ports/vault-store.js';
import { CriteriaFilter, type Boundary, type Operator } from '../../../shared/filter.js';
import { happened } from '../../../shared/sql.js';
import { tagText } from '../../../shared/tags.js';
import type { Connection } from '../../connection.js';
import { constantKey, fieldKey, jsonPathOf, keyOf, TEXT_END, TEXT_START } from './field-keys.js';
import { literal, type Catalogue, type FieldIndex } from './indexes.js';
import { stateIdOf } from '../rows.js';

/** The criteria of a vault query in SQLite's dialect. */
export class Filter extends CriteriaFilter {
  readonly parameters: Record<string, unknown> = {};
  readonly indexes: readonly FieldIndex[];
  readonly type: string;
  readonly #db: Connection;
  #bound = 0;

  constructor(db: Connection, catalogue: Catalogue, criteria: Criteria) {
    super(criteria);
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

  tag(tag: Tag): string {
    return this.bind(tagText(tag));
  }

  protected bindText(text: string): string {
    return this.bind(text);
  }

  protected bindTime(atMs: number): string {
    return this.bind(atMs);
  }

  protected hasRefAmong(refs: readonly StateRef[]): string {
    const ids = refs.flatMap((ref) => stateIdOf(this.#db, ref) ?? []);
    return `s.id IN (SELECT value FROM json_each(${this.bind(JSON.stringify(ids))}))`;
  }

  protected hasTag(tag: Tag, version: string | undefined): string {
    return `EXISTS (SELECT 1 FROM state_tags
      WHERE tag = ${this.tag(tag)} AND type = s.type AND consumed = s.consumed AND recorded_at = s.recorded_at
      AND state = s.id AND ${happened('added_in', version)})`;
  }

  protected isConsumedWithin(span: Span): string {
    return `EXISTS (SELECT 1 FROM transactions WHERE position = s.consumed_by AND ${this.within('recorded_at', span)})`;
  }

  protected isLocked(): string {
    return 'EXISTS (SELECT 1 FROM locks WHERE state = s.id)';
  }

  protected isAmong(path: string, values: readonly Scalar[]): string {
    const [only] = values;
    if (only !== undefined && values.length === 1) return `${this.key(path)} = ${constantKey(only, this.bind)}`;
    const list = `json_each(${this.bind(JSON.stringify(values))})`;
    return `${this.key(path)} IN (SELECT ${keyOf('j.type', 'j.atom')} FROM ${list} j)`;
  }

  protected startsWith(path: string, prefix: string): string {
    const [key, start] = [this.key(path), this.bind(prefix)];
    // No byte of UTF-8 is as high as F8.
    return `${key} >= ${start} AND ${key} < ${start} || x'F8'`;
  }

  protected compare(path: string, operator: Operator, value: Scalar): string {
    return `${this.key(path)} ${operator} ${constantKey(value, this.bind)}`;
  }

  protected compareToBoundary(path: string, operator: Operator, boundary: Boundary): string {
    // No key is below the numbers.
    if (boundary === 'numberStart') return 'TRUE';
    return `${this.key(path)} ${operator} ${boundary === 'textStart' ? TEXT_START : TEXT_END}`;
  }
}
