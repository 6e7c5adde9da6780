import type { z } from 'zod';
import { formatPath } from '../json.js';
import type { Schema } from '../schema.js';
import { isZod, PARTS } from './run.js';

type ZodSchema = z.core.$ZodType;

/** What to use in place of each kind of schema whose values JSON cannot hold. */
const REMEDIES: Readonly<Record<string, string>> = {
  date: 'instantSchema',
  bigint: 'amountSchema for money, or a string of digits',
  map: 'z.record or an array of pairs',
  set: 'z.array',
  file: 'the hash of an attachment',
  nan: 'null',
  symbol: 'plain data',
  function: 'plain data',
  promise: 'plain data',
};

function fieldsOf(def: z.core.$ZodObjectDef): [string, ZodSchema][] {
  try {
    return Object.entries(def.shape);
  } catch {
    // A getter names a schema that its module has yet to define.
    return [];
  }
}

/**
 * Says which part of a zod schema describes what is not JSON, and what to use there. Lazy parts, and the schemas of other
 * libraries, are left to the check of each value.
 */
export function nonJsonFault(root: Schema | undefined): string | undefined {
  const paths = new Map<ZodSchema, readonly string[]>(root && isZod(root) ? [[root, []]] : []);
  for (const [schema, path] of paths) {
    const { def } = (schema as z.core.$ZodTypes)._zod;
    const remedy = REMEDIES[def.type];
    if (remedy) return `has z.${def.type}() at ${formatPath('data', path)}, which JSON cannot hold. Use ${remedy}`;
    for (const part of PARTS.flatMap((key) => (Reflect.get(def, key) ?? []) as ZodSchema | ZodSchema[]))
      if (!paths.has(part)) paths.set(part, path);
    for (const [key, field] of def.type === 'object' ? fieldsOf(def) : [])
      if (field && !paths.has(field)) paths.set(field, [...path, key]);
  }
  return undefined;
}
