import type { StandardSchemaV1 } from '@standard-schema/spec';
import { z } from 'zod';
import type { ZodType as Zod3Schema } from 'zod/v3';
import type { ReaderContext } from './reader.js';

// zod drops promises: that of an asynchronous check in a synchronous parse, that of a union's option once a later one
// passes, and those of earlier checks and fields once a later one throws. One that then rejects would end the process.
// So we run a copy of each schema, which leaves no promise unhandled. The user's own schema is not changed.

type ZodSchema = z.core.$ZodType;
type Wrapper = <Args extends unknown[], Result>(work: (...args: Args) => Result) => (...args: Args) => Result;

/** The fields of a definition that hold a schema or a list of them, except an object's shape. */
export const PARTS = 'element items rest keyType valueType options left right innerType in out catchall'.split(' ');

/** Objects that lie deeper are copied when they are first used, since a recursive schema has no end. */
const EAGER_DEPTH = 5;

const handling: Wrapper =
  (work) =>
  (...args) => {
    const result = work(...args);
    if (result instanceof Promise) result.catch(() => undefined);
    return result;
  };

const refusingPromises: Wrapper =
  (work) =>
  (...args) => {
    const result = work(...args);
    if (!(result instanceof Promise)) return result;
    result.catch(() => undefined);
    throw new z.core.$ZodAsyncError();
  };

/** A throw becomes a rejection, so that zod goes on to gather the promises that it already has. */
const neverThrowing: Wrapper = (work) =>
  handling((...args) => {
    try {
      return work(...args);
    } catch (thrown) {
      // On a full stack no promise can be handled, and going on with the next field would only fill it again.
      if (thrown instanceof RangeError && thrown.message.includes('call stack')) throw thrown;
      // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- It is passed on as it was thrown.
      return Promise.reject(thrown) as never;
    }
  });

/** Gives a function that copies a schema, once, with each of its checks, transforms and parts wrapped. */
function copier(wrap: { check: Wrapper; transform?: Wrapper; run?: Wrapper }): (schema: ZodSchema) => ZodSchema {
  const copies = new WeakMap<ZodSchema, ZodSchema>();

  function changesTo(schema: ZodSchema, depth: number): Record<string, unknown> {
    const { def } = (schema as z.core.$ZodTypes)._zod;
    const changes: Record<string, unknown> = {};
    for (const key of PARTS) {
      const part = Reflect.get(def, key) as ZodSchema | ZodSchema[] | undefined;
      if (part) changes[key] = Array.isArray(part) ? part.map((each) => copyOf(each, depth)) : copyOf(part, depth);
    }
    if (def.type === 'object') {
      const fields = Object.entries<ZodSchema>(def.shape).map(([key, field]) => [key, copyOf(field, depth + 1)]);
      changes.shape = { ...def.shape, ...Object.fromEntries(fields) };
    }
    if (def.type === 'lazy') {
      changes.getter = () => copyOf((schema as z.core.$ZodLazy)._zod.innerType);
      changes._cachedInner = undefined;
    }
    if ('transform' in def && def.transform && wrap.transform) changes.transform = wrap.transform(def.transform);
    // A string format of the user's own takes a promise for a yes, and never looks at it again.
    if (def.type === 'string' && 'fn' in def) changes.fn = handling(def.fn as () => unknown);
    changes.checks = def.checks?.map(({ _zod }) => ({
      _zod: Object.create(_zod, { check: { value: wrap.check(_zod.check.bind(_zod)) } }) as unknown,
    }));
    return changes;
  }

  function copyOf(schema: ZodSchema, depth = 0): ZodSchema {
    const known = copies.get(schema);
    if (known) return known;
    const { def } = schema._zod;
    if (def.type === 'object' && depth > EAGER_DEPTH)
      return new z.core.$ZodLazy({ type: 'lazy', getter: () => copyOf(schema) });
    const copy = z.core.clone(schema, z.core.util.mergeDefs(def, changesTo(schema, depth)) as typeof def);
    if (def.type === 'custom') {
      const { _zod } = schema as z.core.$ZodCustom;
      (copy as z.core.$ZodCustom)._zod.check = wrap.check(_zod.check.bind(_zod));
    }
    if (wrap.run) copy._zod.run = wrap.run(copy._zod.run.bind(copy._zod));
    copies.set(schema, copy);
    return copy;
  }

  return copyOf;
}

const synchronousCopyOf = copier({ check: refusingPromises, transform: refusingPromises });
const asynchronousCopyOf = copier({ check: neverThrowing, run: neverThrowing });

export function isZod<T>(schema: StandardSchemaV1<unknown, T>): schema is z.core.$ZodType<T> {
  return '_zod' in schema;
}

export function isZod3(schema: StandardSchemaV1): schema is Zod3Schema {
  return schema['~standard'].vendor === 'zod' && '_def' in schema && !isZod(schema);
}

type Parsed = { success: true; data: unknown } | { success: false; error: StandardSchemaV1.FailureResult };

function resultOf<T>(parsed: Parsed): StandardSchemaV1.Result<T> {
  return parsed.success ? { value: parsed.data as T } : { issues: parsed.error.issues };
}

/** Runs a zod schema, and throws if one of its checks or transforms throws or gives a promise. */
export function runZodNow<T>(
  schema: z.core.$ZodType<T>,
  value: unknown,
  context?: ReaderContext,
): StandardSchemaV1.Result<T> {
  return resultOf(z.core.safeParse(synchronousCopyOf(schema), value, context));
}

/** Runs a zod schema that may be asynchronous. Each check runs once, where zod's `~standard.validate` tries it twice. */
export async function runZod<T>(
  schema: z.core.$ZodType<T>,
  value: unknown,
  context?: ReaderContext,
): Promise<StandardSchemaV1.Result<T>> {
  return resultOf(await z.core.safeParseAsync(asynchronousCopyOf(schema), value, context));
}

/** Runs a schema of zod 3 without the first, synchronous try, whose promise it would drop. */
export async function runZod3<T>(schema: Zod3Schema, value: unknown): Promise<StandardSchemaV1.Result<T>> {
  return resultOf(await schema.safeParseAsync(value));
}
