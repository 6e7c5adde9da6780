import type { Schema } from '../../base/schema.js';
import { jsonSchemaOf } from '../flow-input.js';

type JsonSchema = Record<string, unknown>;
/** Gives what stands in place of a schema that has a `$ref`. `via` lists the keywords that lead to it. */
type Rewrite = (schema: JsonSchema & { $ref: string }, via: readonly string[]) => JsonSchema;

/** Keywords of JSON Schema that hold data, in which `$ref` is a key like any other. */
const DATA_KEYWORDS = ['const', 'default', 'enum', 'examples'];
/** Keywords that hold schemas under names that the user chose, which may be those of keywords. */
const NAMING_KEYWORDS = ['properties', 'patternProperties', 'dependentSchemas'];
const ITEM_KEYWORDS = ['items', 'prefixItems'];
const OUTSIDE_OBJECTS = ['anyOf', 'oneOf', 'allOf', ...ITEM_KEYWORDS];

const COMPONENTS = '#/components/schemas/';

export function refTo(name: string): string {
  return COMPONENTS + name;
}

function mapValues(fields: object, map: (value: unknown, key: string) => unknown): JsonSchema {
  return Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, map(value, key)]));
}

function withRefs(schema: unknown, rewrite: Rewrite, via: readonly string[] = []): unknown {
  if (typeof schema !== 'object' || schema === null) return schema;
  if (Array.isArray(schema)) return schema.map((each) => withRefs(each, rewrite, via));
  const copy = mapValues(schema, (value, keyword) => {
    const within = (part: unknown): unknown => withRefs(part, rewrite, [...via, keyword]);
    if (NAMING_KEYWORDS.includes(keyword)) return mapValues(value as object, within);
    return DATA_KEYWORDS.includes(keyword) ? value : within(value);
  });
  return typeof copy.$ref === 'string' ? rewrite({ ...copy, $ref: copy.$ref }, via) : copy;
}

/** A schema under its name, and each of its `$defs` under a name that is not `taken`. */
function hoisted(rootName: string, schema: Schema, taken: Set<string>): JsonSchema {
  const { $defs = {}, ...root } = jsonSchemaOf(schema) as { $defs?: JsonSchema };
  const parts: JsonSchema = { [rootName]: root };
  const places = new Map<string, string>();
  for (const [key, part] of Object.entries($defs)) {
    let name = `${rootName}.${key.replace(/[^\w.-]/g, '_')}`;
    while (taken.has(name)) name += '_';
    taken.add(name);
    parts[name] = part;
    // Not every library escapes the name, as a JSON Pointer should.
    for (const pointer of [key, key.replaceAll('~', '~0').replaceAll('/', '~1')])
      places.set(`#/$defs/${pointer}`, refTo(name));
  }
  const move = (ref: string): string => places.get(ref) ?? ref.replace(/^#/, refTo(rootName));
  return mapValues(parts, (part) => withRefs(part, (found) => ({ ...found, $ref: move(found.$ref) })));
}

/**
 * TypeScript refuses a generated type that holds itself through lists alone, as that of `z.json()` does. Such an item
 * is negated twice, which means the same to a validator, and which a generator reads as `unknown`.
 */
function withoutListCycles(components: JsonSchema): JsonSchema {
  const isOutsideObjects = (via: readonly string[]): boolean => via.every((each) => OUTSIDE_OBJECTS.includes(each));
  const reachedFrom = (start: string): Set<string> => {
    const reached = new Set([start]);
    for (const ref of reached) {
      withRefs(components[ref.slice(COMPONENTS.length)], (found, via) => {
        if (isOutsideObjects(via)) reached.add(found.$ref);
        return found;
      });
    }
    return reached;
  };
  return mapValues(components, (schema, name) =>
    withRefs(schema, (found, via) => {
      const isItem = isOutsideObjects(via) && via.some((keyword) => ITEM_KEYWORDS.includes(keyword));
      return isItem && reachedFrom(found.$ref).has(refTo(name)) ? { not: { not: found } } : found;
    }),
  );
}

/**
 * The named schemas of an OpenAPI document. Each of a schema's `$defs`, which hold its recursive and its named parts,
 * becomes one of its own, because code generators take a nested `$defs` for a field that callers must send.
 */
export function componentSchemas(roots: ReadonlyMap<string, Schema>): JsonSchema {
  const taken = new Set(roots.keys());
  const parts = [...roots].flatMap(([name, schema]) => Object.entries(hoisted(name, schema, taken)));
  return withoutListCycles(Object.fromEntries(parts));
}
