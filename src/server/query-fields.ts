import { z } from 'zod';
import { describeUnknownKey } from '../base/input/unknown-keys.js';
import { quote } from '../base/errors.js';
import { isFieldPath } from '../ledger/states/field-path.js';
import type { StateType } from '../ledger/states/state.js';
import type { Condition } from '../node/ports/vault-store.js';
import { parseQuery } from '../node/vault/criteria.js';
import { invalidQuery, parseWhere } from '../node/vault/where.js';
import { jsonSchemaOf } from './flow-input.js';

/** The parts of a vault query that name fields. */
interface FieldsOfQuery {
  readonly where?: unknown;
  readonly sort?: readonly string[];
  readonly groupBy?: readonly string[];
  readonly sum?: string;
}

/** The keywords of JSON Schema that say which fields a value can have. Any other can only rule out more. */
const shapeSchema = z.object({
  type: z.union([z.string(), z.array(z.string())]).optional(),
  properties: z.record(z.string(), z.unknown()).optional(),
  additionalProperties: z.unknown().optional(),
  patternProperties: z.unknown().optional(),
  $ref: z.string().optional(),
  $defs: z.record(z.string(), z.unknown()).optional(),
  anyOf: z.array(z.unknown()).optional(),
  oneOf: z.array(z.unknown()).optional(),
  allOf: z.array(z.unknown()).optional(),
});

type Shape = z.infer<typeof shapeSchema>;

const anyValue = z.unknown();

const ANYTHING: Shape = {};

/** The vault refuses a far shorter list than this. */
const MAX_LISTED = 100;

/** Follows references and combinations. A field that any of the resulting shapes allows may exist. */
function shapesOf(schemas: readonly unknown[], root: Shape): Shape[] {
  const shapes: Shape[] = [];
  const open = new Set(schemas);
  for (const schema of open) {
    if (schema === false) continue;
    const shape = shapeSchema.safeParse(schema).data ?? ANYTHING;
    const { $ref, anyOf = [], oneOf = [], allOf = [] } = shape;
    const parts = [...anyOf, ...oneOf, ...allOf];
    if ($ref !== undefined) parts.push($ref === '#' ? root : root.$defs?.[$ref.replace('#/$defs/', '')]);
    for (const part of parts) open.add(part);
    if (parts.length === 0 || shape.properties) shapes.push(shape);
  }
  return shapes;
}

function fieldOf({ properties = {}, patternProperties, additionalProperties }: Shape, key: string): unknown {
  if (Object.hasOwn(properties, key)) return properties[key];
  return patternProperties ? ANYTHING : (additionalProperties ?? ANYTHING);
}

/** Why no value of a JSON Schema has a path, if that is certain. */
function whyAbsent(root: Shape, path: string): string | undefined {
  const keys = path.split('.');
  let schemas: unknown[] = [root];
  for (const [depth, key] of keys.entries()) {
    const shapes = shapesOf(schemas, root);
    const objects = shapes.filter(({ type = 'object' }) => [type].flat().includes('object'));
    schemas = objects.map((shape) => fieldOf(shape, key)).filter((schema) => schema !== false);
    if (schemas.length > 0) continue;
    const known = [...new Set(objects.flatMap(({ properties = {} }) => Object.keys(properties)))];
    if (known.length > 0) return describeUnknownKey({ path: [], key, known });
    const holder = keys.slice(0, depth).join('.') || 'its data';
    const isList = shapes.some(({ type }) => [type].flat().includes('array'));
    return isList ? `${holder} is a list, and paths do not enter lists` : `${holder} has no fields`;
  }
  return undefined;
}

function pathsIn(condition: Condition): string[] {
  return 'path' in condition ? [condition.path] : [condition.of].flat().flatMap(pathsIn);
}

/**
 * Gives a check that refuses a path which no state of a type can have. No compiler has seen a remote caller's query, and
 * a misspelt field would silently match nothing. What else is wrong with a query is left to the vault.
 */
export function fieldChecker(types: readonly StateType[]): (type: string, query: FieldsOfQuery) => void {
  // A state is stored exactly as its schema gives it, so it has no key that the schema would take and drop.
  const roots = new Map(
    types.map(({ name, schema }) => [name, shapeSchema.safeParse(jsonSchemaOf(schema, 'output')).data]),
  );
  return (type, { where, sort = [], groupBy = [], sum }) => {
    const root = roots.get(type);
    if (!root) return;
    const named = {
      where: where === undefined ? [] : pathsIn(parseWhere(parseQuery(anyValue, where, 'query.where'))),
      sort: sort.slice(0, MAX_LISTED).map((field) => field.replace(/^-/, '')),
      groupBy: groupBy.slice(0, MAX_LISTED),
      sum: sum === undefined ? [] : [sum],
    };
    for (const [part, paths] of Object.entries(named)) {
      for (const path of paths.filter(isFieldPath)) {
        const reason = whyAbsent(root, path);
        if (reason) throw invalidQuery(`query.${part} names ${quote(path)}, which no ${type} has: ${reason}.`);
      }
    }
  };
}
