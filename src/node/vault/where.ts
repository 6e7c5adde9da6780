import { PartitureError } from '../../base/errors.js';
import { FIELD_PATH_RULE, isFieldPath, type Scalar } from '../../ledger/states/field-path.js';
import { formatPath, isPlainObject } from '../../base/json.js';
import type { Condition } from '../ports/vault-store.js';

/** The most states in a page, groups in a total, and values in a list. */
export const MAX_ITEMS = 10_000;

const MAX_CONDITIONS = 200;

const TESTS = 'eq, ne, in, gt, gte, lt, lte or prefix';

type Place = readonly (string | number)[];

export function invalidQuery(fault: string): PartitureError {
  return new PartitureError('QUERY_INVALID', fault);
}

function refuse(place: Place, fault: string): never {
  throw invalidQuery(`${formatPath('query.where', place)} ${fault}.`);
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && isPlainObject(value);
}

function scalarAt(place: Place, value: unknown): Scalar {
  if (value === null || ['string', 'number', 'boolean'].includes(typeof value)) return value as Scalar;
  // Leaving the test out would match more states than the caller meant.
  if (value === undefined) return refuse(place, 'is undefined. Leave it out, or give null to match a missing field');
  return refuse(place, 'must be text, a number, a boolean or null. Name a field within an object by its path: a.b');
}

function testOf(path: string, name: string, operand: unknown, place: Place): Condition {
  switch (name) {
    case 'eq':
      return { op: 'in', path, values: [scalarAt(place, operand)] };
    case 'ne':
      return { op: 'not', of: testOf(path, 'eq', operand, place) };
    case 'in':
      if (!Array.isArray(operand) || operand.length > MAX_ITEMS)
        refuse(place, `must be a list of up to ${MAX_ITEMS} values`);
      return { op: 'in', path, values: operand.map((value, index) => scalarAt([...place, index], value)) };
    case 'prefix':
      return typeof operand === 'string' ? { op: name, path, value: operand } : refuse(place, 'must be text');
    case 'gt':
    case 'gte':
    case 'lt':
    case 'lte':
      if (typeof operand !== 'string' && typeof operand !== 'number') refuse(place, 'must be text or a number');
      return { op: name, path, value: operand };
    default:
      return refuse(place, `is not a test. Use ${TESTS}, or name a field within an object by its path: ${path}.name`);
  }
}

/** Checks the `where` of a query that is known to be JSON. */
export function parseWhere(where: unknown): Condition {
  let conditions = 0;
  const counted = (condition: Condition): Condition => {
    if (++conditions <= MAX_CONDITIONS) return condition;
    return refuse([], `has more than ${MAX_CONDITIONS} parts. Test many values of one field with "in"`);
  };
  const entryOf = (key: string, value: unknown, place: Place): Condition[] => {
    if (key === '$not') return [{ op: 'not', of: objectOf(value, place) }];
    if (key === '$and' || key === '$or') {
      if (!Array.isArray(value)) refuse(place, 'must be a list of conditions');
      return [{ op: key === '$or' ? 'or' : 'and', of: value.map((part, index) => objectOf(part, [...place, index])) }];
    }
    if (!isFieldPath(key)) refuse(place, `is not $and, $or, $not or a field, which is ${FIELD_PATH_RULE}`);
    if (!isObject(value)) return [testOf(key, 'eq', value, place)];
    if (Object.keys(value).length === 0) refuse(place, `needs a test: ${TESTS}`);
    return Object.entries(value).map(([name, operand]) => testOf(key, name, operand, [...place, name]));
  };
  const objectOf = (value: unknown, place: Place): Condition => {
    if (!isObject(value)) refuse(place, "must be an object, such as { colour: 'red' }");
    const of = Object.entries(value).flatMap(([key, entry]) => entryOf(key, entry, [...place, key]).map(counted));
    return counted({ op: 'and', of });
  };
  return objectOf(where, []);
}
