import type { Scalar } from '../../../../ledger/states/field-path.js';
import type { StateRef } from '../../../../ledger/states/state.js';
import type { Criteria, Span, Tag } from '../../../../node/ports/vault-store.js';
import { CriteriaFilter, type Boundary, type Operator } from '../../../shared/filter.js';
import { allOf } from '../../../shared/sql.js';
import { Bindings, byteStrings, literal, texts } from '../../statement.js';
import { constantKey, declaredPath, fieldOf, INDEXED_BYTES, indexedPart } from './field-keys.js';
import { NUMBER_START, TEXT_END, TEXT_START } from './field-keys.js';
import type { Catalogue } from './indexes.js';
import { shortTagText } from '../tags.js';

const BOUNDARIES: Readonly<Record<Boundary, Buffer>> = {
  numberStart: NUMBER_START,
  textStart: TEXT_START,
  textEnd: TEXT_END,
};

/** The criteria of a vault query in PostgreSQL's dialect. */
export class Filter extends CriteriaFilter {
  readonly #bindings = new Bindings();
  readonly values = this.#bindings.values;
  readonly bind = this.#bindings.bind;
  readonly type: string;
  readonly #declared: ReadonlySet<string> | undefined;

  constructor(catalogue: Catalogue, criteria: Criteria) {
    super(criteria);
    this.#declared = catalogue.get(criteria.type);
    this.type = this.#declared ? literal(criteria.type) : this.bind(criteria.type, 'text');
  }

  field(path: string): string {
    return fieldOf(this.#declared?.has(path) ? declaredPath(path) : this.bind(texts(path.split('.')), 'text[]'));
  }

  /** What to sort a field by. The first is what an index holds, if one does. */
  sortKeys(path: string): string[] {
    const key = `field_key(${this.field(path)})`;
    return this.#declared?.has(path) ? [indexedPart(key), key] : [key];
  }

  protected bindText(text: string): string {
    return this.bind(text, 'text');
  }

  protected bindTime(atMs: number): string {
    return this.bind(atMs, 'float8');
  }

  protected hasRefAmong(refs: readonly StateRef[]): string {
    return `s.ref = ANY (${this.bind(texts(refs), 'text[]')})`;
  }

  protected hasTag(tag: Tag, version: string | undefined): string {
    const text = this.bindText(shortTagText(tag));
    return allOf([`s.tags @> ARRAY[${text}]`, version && `coalesce((s.tags_in ->> ${text})::bigint, 0) <= ${version}`]);
  }

  protected isConsumedWithin(span: Span): string {
    return this.within('s.consumed_at', span);
  }

  protected isLocked(): string {
    return 'EXISTS (SELECT FROM locks WHERE ref = s.ref)';
  }

  protected isAmong(path: string, values: readonly Scalar[]): string {
    const constants = values.map(constantKey);
    const test = (key: string, keys: readonly Buffer[]): string =>
      keys[0] && keys.length === 1
        ? `${key} = ${this.bind(keys[0], 'bytea')}`
        : `${key} = ANY (${this.bind(byteStrings(keys), 'bytea[]')})`;
    const [first = '', whole] = this.sortKeys(path);
    if (!whole || constants.every(({ length }) => length < INDEXED_BYTES)) return test(first, constants);
    const starts = constants.map((key) => key.subarray(0, INDEXED_BYTES));
    return `${test(first, starts)} AND ${test(whole, constants)}`;
  }

  protected startsWith(path: string, prefix: string): string {
    const start = constantKey(prefix);
    // No byte of UTF-8 is as high as F8.
    const end = Buffer.concat([start, Buffer.of(0xf8)]);
    return `${this.#compare(path, '>=', start)} AND ${this.#compare(path, '<', end)}`;
  }

  protected compare(path: string, operator: Operator, value: Scalar): string {
    return this.#compare(path, operator, constantKey(value));
  }

  protected compareToBoundary(path: string, operator: Operator, boundary: Boundary): string {
    return this.#compare(path, operator, BOUNDARIES[boundary]);
  }

  #compare(path: string, operator: string, constant: Buffer): string {
    const [first, whole] = this.sortKeys(path);
    const bound = this.bind(constant, 'bytea');
    // Against a shorter constant, the start of a key decides.
    if (!whole || constant.length < INDEXED_BYTES) return `${first} ${operator} ${bound}`;
    return `${first} ${operator[0]}= ${indexedPart(bound)} AND ${whole} ${operator} ${bound}`;
  }
}
