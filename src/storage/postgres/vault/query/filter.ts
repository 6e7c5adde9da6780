import type { Condition, Criteria, Span } from '../../../../node/ports/vault-store.js';
import { allOf, Bindings, byteStrings, literal, texts } from '../../statement.js';
import { constantKey, declaredPath, fieldOf, INDEXED_BYTES, indexedPart } from './field-keys.js';
import { NUMBER_START, TEXT_END, TEXT_START } from './field-keys.js';
import type { Catalogue } from './indexes.js';
import { happened } from '../rows.js';
import { tagText } from '../tags.js';

const OPERATORS = { gt: '>', gte: '>=', lt: '<', lte: '<=' } as const;

/** Turns criteria into SQL over the states `s`. All that a caller gave goes into `values`, never into the SQL. */
export class Filter extends Bindings {
  /** SQL for the name of the state type. */
  readonly type: string;
  readonly #declared: ReadonlySet<string> | undefined;

  constructor(
    catalogue: Catalogue,
    readonly criteria: Criteria,
  ) {
    super();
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

  /** The tests whose answer never changes for a state in the vault. */
  lasting(): string {
    const { where, notary, refs, recorded } = this.criteria;
    return allOf([
      `s.type = ${this.type} AND s.shown_in IS NOT NULL`,
      refs && `s.ref = ANY (${this.bind(texts(refs), 'text[]')})`,
      notary !== undefined && `s.notary_key = ${this.bind(notary, 'text')}`,
      recorded && this.#within('s.recorded_at', recorded),
      where && this.#condition(where),
    ]);
  }

  /** The other tests but that of the status, at a version or now. */
  changing(version?: string): string {
    const { tags, ours, consumed, locked } = this.criteria;
    const hasTag = (tag: string): string =>
      allOf([`s.tags @> ARRAY[${tag}]`, version && `coalesce((s.tags_in ->> ${tag})::bigint, 0) <= ${version}`]);
    return allOf([
      version !== undefined && happened('s.shown_in', version),
      ours !== undefined && `${ours ? '' : 'NOT '}${happened('s.ours_in', version)}`,
      ...tags.map((tag) => hasTag(this.bind(tagText(tag), 'text'))),
      consumed && `${happened('s.consumed_in', version)} AND ${this.#within('s.consumed_at', consumed)}`,
      locked !== undefined && `${locked ? '' : 'NOT '}EXISTS (SELECT FROM locks WHERE ref = s.ref)`,
    ]);
  }

  /** The test of the status at a version, or now. */
  status(version?: string): string {
    const { status } = this.criteria;
    return status === 'all' ? 'TRUE' : `${status === 'consumed' ? '' : 'NOT '}${happened('s.consumed_in', version)}`;
  }

  #within(column: string, { fromMs, untilMs }: Span): string {
    return allOf([
      fromMs !== undefined && `${column} >= ${this.bind(fromMs, 'float8')}`,
      untilMs !== undefined && `${column} < ${this.bind(untilMs, 'float8')}`,
    ]);
  }

  #compare(path: string, operator: string, constant: Buffer): string {
    const [first, whole] = this.sortKeys(path);
    const bound = this.bind(constant, 'bytea');
    // Against a shorter constant, the start of a key decides.
    if (!whole || constant.length < INDEXED_BYTES) return `${first} ${operator} ${bound}`;
    return `${first} ${operator[0]}= ${indexedPart(bound)} AND ${whole} ${operator} ${bound}`;
  }

  #isAmong(path: string, constants: readonly Buffer[]): string {
    const test = (key: string, keys: readonly Buffer[]): string =>
      keys[0] && keys.length === 1
        ? `${key} = ${this.bind(keys[0], 'bytea')}`
        : `${key} = ANY (${this.bind(byteStrings(keys), 'bytea[]')})`;
    const [first = '', whole] = this.sortKeys(path);
    if (!whole || constants.every(({ length }) => length < INDEXED_BYTES)) return test(first, constants);
    const starts = constants.map((key) => key.subarray(0, INDEXED_BYTES));
    return `${test(first, starts)} AND ${test(whole, constants)}`;
  }

  #condition(condition: Condition): string {
    switch (condition.op) {
      case 'and':
        return `(${allOf(condition.of.map((part) => this.#condition(part)))})`;
      case 'or':
        return `(${condition.of.map((part) => this.#condition(part)).join(' OR ') || 'FALSE'})`;
      case 'not':
        return `(NOT ${this.#condition(condition.of)})`;
      case 'in':
        return `(${this.#isAmong(condition.path, condition.values.map(constantKey))})`;
      case 'prefix': {
        const start = constantKey(condition.value);
        // No byte of UTF-8 is as high as F8.
        const end = Buffer.concat([start, Buffer.of(0xf8)]);
        return `(${this.#compare(condition.path, '>=', start)} AND ${this.#compare(condition.path, '<', end)})`;
      }
      default: {
        const { op, path, value } = condition;
        const [start, end] = typeof value === 'number' ? [NUMBER_START, TEXT_START] : [TEXT_START, TEXT_END];
        // The open end of the range stops where values of another kind begin.
        const ofKind = op.startsWith('g') ? this.#compare(path, '<', end) : this.#compare(path, '>=', start);
        return `(${this.#compare(path, OPERATORS[op], constantKey(value))} AND ${ofKind})`;
      }
    }
  }
}
