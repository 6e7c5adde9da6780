import { z } from 'zod';
import { PartitureError } from '../errors.js';

/** What the node that runs a schema can look up for it. */
export interface Directory {
  party(name: string): { readonly name: string; readonly key: string };
}

/** It travels in zod's own context of one parse, so nodes that share a process and a schema share nothing else. */
export interface ReaderContext extends z.core.ParseContext<z.core.$ZodIssue> {
  readonly directory?: Directory;
}

interface ReaderDefinition extends z.core.$ZodUnknownDef {
  readonly read: (given: unknown, directory: Directory | undefined) => unknown;
}

/** Gives what `read` returns. If that throws one of our errors, it adds the message to the issues instead. */
export function readOrReport<Value>(
  { issues, value }: z.core.ParsePayload,
  path: PropertyKey[],
  read: () => Value,
): Value {
  try {
    return read();
  } catch (thrown) {
    if (!(thrown instanceof PartitureError)) throw thrown;
    issues.push({ code: 'custom', message: thrown.message.replace(/\.$/, ''), input: value, path });
    return z.NEVER;
  }
}

// A class of its own, since zod makes a schema anew from its class and definition whenever it is refined or described.
const Reader = z.core.$constructor<z.ZodUnknown, ReaderDefinition>('PartitureReader', (schema, definition) => {
  z.ZodUnknown.init(schema, definition);
  schema._zod.parse = (payload, { directory }: ReaderContext) => {
    payload.value = readOrReport(payload, [], () => definition.read(payload.value, directory));
    return payload;
  };
});

/**
 * A zod schema of what a person types. `read` gives the exact value, or throws the message for that field. `takes` is the
 * JSON Schema of what it accepts; its `x-text` tells a form to offer one line of text, and names what that stands for.
 */
export function readerSchema<Value, Given>(
  takes: { readonly 'x-text': string; readonly examples: readonly string[]; readonly [keyword: string]: unknown },
  read: (given: unknown, directory: Directory | undefined) => Value,
): z.ZodType<Value, Given> {
  return new Reader({ type: 'unknown', read }).meta(takes) as z.ZodType as z.ZodType<Value, Given>;
}

/** The JSON Schema of a schema of ours, as a part of another. */
export function jsonSchemaPart(schema: z.ZodType): object {
  const { $schema, ...part } = z.toJSONSchema(schema);
  return part;
}
