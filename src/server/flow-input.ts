import type { StandardJSONSchemaV1 } from '@standard-schema/spec';
import type { z } from 'zod';
import { describeUnknownKey, unknownKeys } from '../cli/files/unknown-keys.js';
import { PartitureError } from '../ledger/errors.js';
import { formatPath } from '../ledger/json.js';
import type { Schema } from '../ledger/schema.js';

const MAX_ISSUES = 20;

/** The JSON Schema of what a schema takes or gives, or `{}`, which allows anything, if its library cannot say. */
export function jsonSchemaOf(schema: Schema, side: 'input' | 'output' = 'input'): Record<string, unknown> {
  try {
    const { jsonSchema } = schema['~standard'] as Partial<StandardJSONSchemaV1.Props>;
    const { $schema, ...rest } =
      jsonSchema?.[side]({ target: 'draft-2020-12', libraryOptions: { unrepresentable: 'any' } }) ?? {};
    return rest;
  } catch {
    return {};
  }
}

/**
 * Refuses an input with the path of each fault in `details.issues`. A key that a zod schema would drop is a fault too:
 * no type checker has seen a remote caller's input, and a misspelt key would silently give way to a default.
 */
export async function checkInput(schema: Schema, input: unknown): Promise<void> {
  const issues: { path: (string | number)[]; message: string }[] = [];
  const add = (keys: readonly PropertyKey[], message: string): void => {
    const path = keys.map((key) => (typeof key === 'number' ? key : String(key)));
    issues.push({ path, message: message.slice(0, 300) });
  };
  for (const found of '_zod' in schema ? unknownKeys(schema as unknown as z.ZodType, input) : []) {
    if (issues.length === MAX_ISSUES) break;
    add([...found.path, found.key], describeUnknownKey(found));
  }
  const result = await schema['~standard'].validate(input);
  for (const { path = [], message } of result.issues?.slice(0, MAX_ISSUES - issues.length) ?? []) {
    add(
      path.map((part) => (typeof part === 'object' ? part.key : part)),
      message,
    );
  }
  if (issues.length === 0) return;
  const described = issues.slice(0, 5).map(({ path, message }) => `${formatPath('input', path)}: ${message}`);
  throw new PartitureError('INPUT_INVALID', described.join('; '), { details: { issues } });
}
