import { distance } from 'fastest-levenshtein';
import { z } from 'zod';
import { quote } from '../../ledger/errors.js';

type Schema = z.core.$ZodType;

/** A key that a schema has no place for. */
export interface UnknownKey {
  /** Of the object that holds the key. */
  readonly path: readonly PropertyKey[];
  readonly key: string;
  readonly known: readonly string[];
}

/** The option that accepts the value, or else the one that its discriminator names. */
function optionFor(def: z.core.$ZodUnionDef, value: unknown): Schema | undefined {
  const tag = 'discriminator' in def ? def.discriminator : undefined;
  return def.options.find((option) => {
    const { error } = z.safeParse(option, value);
    return !error || (tag !== undefined && error.issues.every(({ path }) => path[0] !== tag));
  });
}

/** Finds the keys that a plain `z.object` would drop without a word, as well as those that a strict one refuses. */
export function* unknownKeys(
  schema: Schema | null | undefined,
  value: unknown,
  path: readonly PropertyKey[] = [],
): Generator<UnknownKey, void> {
  if (!schema || typeof value !== 'object' || value === null) return;
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if ('innerType' in def) return yield* unknownKeys(def.innerType, value, path);
  if (def.type === 'pipe') return yield* unknownKeys(def.in, value, path);
  if (def.type === 'lazy') return yield* unknownKeys(def.getter(), value, path);
  if (def.type === 'union') return yield* unknownKeys(optionFor(def, value), value, path);
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) {
      if (def.type === 'array') yield* unknownKeys(def.element, item, [...path, index]);
      if (def.type === 'tuple') yield* unknownKeys(def.items[index] ?? def.rest, item, [...path, index]);
    }
    return;
  }
  for (const [key, item] of Object.entries(value)) {
    if (def.type === 'record') yield* unknownKeys(def.valueType, item, [...path, key]);
    if (def.type !== 'object') continue;
    const inner = Object.hasOwn(def.shape, key) ? (def.shape[key] as Schema) : def.catchall;
    if (inner && inner._zod.def.type !== 'never') yield* unknownKeys(inner, item, [...path, key]);
    else yield { path, key, known: Object.keys(def.shape) };
  }
}

export function describeUnknownKey({ key, known }: UnknownKey): string {
  const wanted = key.slice(0, 100).toLowerCase();
  const gap = (other: string): number => distance(wanted, other.toLowerCase());
  const [nearest] = known.toSorted((a, b) => gap(a) - gap(b));
  const unknown = `the key ${quote(key)} is not known`;
  if (nearest === undefined) return `${unknown}. Remove it`;
  const isNear = gap(nearest) <= Math.max(wanted.length, nearest.length) / 2;
  return isNear ? `${unknown}. The nearest is ${quote(nearest)}` : `${unknown}. The keys are ${known.join(', ')}`;
}
