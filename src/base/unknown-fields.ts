import type { StandardSchemaV1 } from '@standard-schema/spec';
import { firstDifference } from './json.js';
import { validateNow, type Schema, type Subject } from './schema.js';

type Path = readonly PropertyKey[];

/** What zod and Valibot add to an issue. */
interface VendorIssue extends StandardSchemaV1.Issue {
  readonly code?: string;
  readonly keys?: readonly string[];
  readonly errors?: readonly (readonly VendorIssue[])[];
  readonly expected?: unknown;
  readonly type?: string;
}

/** The fields that a strict object refuses, or nothing if anything else is wrong too. */
function refusedFields(issues: readonly VendorIssue[], above: Path = []): Path[] | undefined {
  const fields = issues.map(({ path = [], code, keys, errors, type, expected }) => {
    const place = [...above, ...path.map((part) => (typeof part === 'object' ? part.key : part))];
    if (code === 'unrecognized_keys') return keys?.map((key) => [...place, key]);
    if (type === 'strict_object' && expected === 'never') return [place];
    return errors?.map((option) => refusedFields(option, place)).find(Boolean);
  });
  return fields.every((each) => each !== undefined) ? fields.flat() : undefined;
}

function without(value: unknown, fields: readonly Path[]): unknown {
  if (fields.length === 0 || typeof value !== 'object' || value === null) return value;
  const within = new Map<string, Path[]>();
  for (const [key, ...rest] of fields) within.set(String(key), [...(within.get(String(key)) ?? []), rest]);
  const kept = Object.entries(value).flatMap(([key, item]) => {
    const inner = within.get(key) ?? [];
    return inner.some(({ length }) => length === 0) ? [] : [[key, without(item, inner)] as const];
  });
  return Array.isArray(value) ? kept.map(([, item]) => item) : Object.fromEntries(kept);
}

/** Whether `part` is `whole`, apart from fields that it leaves out. */
function isPartOf(part: unknown, whole: unknown): boolean {
  if (typeof part !== 'object' || typeof whole !== 'object' || part === null || whole === null) return part === whole;
  if (Array.isArray(part) !== Array.isArray(whole) || (Array.isArray(part) && part.length !== (whole as []).length))
    return false;
  return Object.entries(part).every(
    ([key, item]) => item === undefined || (Object.hasOwn(whole, key) && isPartOf(item, Reflect.get(whole, key))),
  );
}

/**
 * JSON without the fields that a schema does not know, and the path of the first of those. Nothing if the schema finds
 * any other fault in it.
 */
export function knownPart(
  schema: Schema,
  value: unknown,
  subject: Subject,
): { readonly known: unknown; readonly firstUnknown?: Path } | undefined {
  let result = validateNow(schema, value, subject);
  const refused = result.issues && refusedFields(result.issues);
  if (refused) result = validateNow(schema, without(value, refused), subject);
  if (result.issues || !isPartOf(result.value, value)) return undefined;
  return { known: result.value, firstUnknown: firstDifference(value, result.value) };
}
