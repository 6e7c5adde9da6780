import type { z } from 'zod';

type ZodSchema = z.core.$ZodType;
type Definition = z.core.$ZodTypes['_zod']['def'];

/** A key that a schema has no place for. */
export interface UnknownKey {
  /** The path of the object that holds the key. */
  readonly path: readonly PropertyKey[];
  readonly key: string;
  readonly known: readonly string[];
}

/** Types of schema that take any key, or hand the value to a function that may. */
const OPEN_TYPES = ['any', 'unknown', 'custom', 'transform'];

function definitionOf(schema: ZodSchema): Definition {
  return (schema as z.core.$ZodTypes)._zod.def;
}

/** Whether a tag, such as `kind: z.literal('cash')`, says that an option of a union is not meant. */
function isRuledOut(option: ZodSchema, value: object): boolean {
  return Object.entries(option._zod.propValues ?? {}).some(
    ([key, tags]) => Object.hasOwn(value, key) && !tags.has(Reflect.get(value, key) as string),
  );
}

function partsOf(schema: ZodSchema, value: object): readonly ZodSchema[] {
  const def = definitionOf(schema);
  if ('innerType' in def) return [def.innerType];
  if (def.type === 'lazy') return [(schema as z.core.$ZodLazy)._zod.innerType];
  if (def.type === 'pipe') return [def.in];
  if (def.type === 'intersection') return [def.left, def.right];
  return def.type === 'union' ? def.options.filter((option) => !isRuledOut(option, value)) : [];
}

function schemaOfField(def: Definition, key: string | number): ZodSchema | null | undefined {
  if (typeof key === 'number')
    return def.type === 'array' ? def.element : def.type === 'tuple' ? (def.items[key] ?? def.rest) : undefined;
  if (def.type === 'record') return def.valueType;
  return def.type === 'object' ? (Object.hasOwn(def.shape, key) ? def.shape[key] : def.catchall) : undefined;
}

/**
 * Finds the keys that no part of a zod schema knows: those that a plain `z.object` would drop without a word, and those
 * that a strict one refuses. A key is known if either side of an intersection has it, or any option of a union that the
 * value's tags allow. It runs none of the schema's checks.
 */
export function* unknownKeys(
  schema: ZodSchema | readonly ZodSchema[],
  value: unknown,
  path: readonly PropertyKey[] = [],
): Generator<UnknownKey, void> {
  if (typeof value !== 'object' || value === null) return;
  const schemas = new Set([schema].flat());
  for (const each of schemas) for (const part of partsOf(each, value)) schemas.add(part);
  const defs = [...schemas].map(definitionOf);
  if (defs.some((def) => OPEN_TYPES.includes(def.type) || (def.type === 'record' && def.mode === 'loose'))) return;
  const shapes = defs.flatMap((def) => (def.type === 'object' ? [def.shape] : []));
  for (const [key, item] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
    const fields = defs.flatMap((def) => schemaOfField(def, key) ?? []).filter(({ _zod }) => _zod.def.type !== 'never');
    if (fields.length > 0) yield* unknownKeys(fields, item, [...path, key]);
    else if (typeof key === 'string' && shapes.length > 0)
      yield { path, key, known: [...new Set(shapes.flatMap((shape) => Object.keys(shape)))] };
  }
}
