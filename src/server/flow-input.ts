import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec';
import { describeUnknownKey } from '../base/input/unknown-keys.js';
import { REQUEST_NESTING } from '../client/protocol.js';
import { LISTED_ISSUES, refusalOf, validate, type Schema } from '../base/schema.js';
import { unknownKeys } from '../base/zod/keys.js';
import type { Directory } from '../base/zod/reader.js';
import { isZod } from '../base/zod/run.js';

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

const INPUT = { name: 'input', code: 'INPUT_INVALID' };

function isDeeperThan(levels: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels === 0 || Object.values(value).some((each) => isDeeperThan(levels - 1, each));
}

/**
 * Refuses an input that is too deep to check, or has a key that its zod schema knows nowhere: no type checker has seen
 * a remote caller's input, and a misspelt key would silently give way to a default. Any other input is left to the
 * node, so that the schema runs once.
 */
export async function screenInput(schema: Schema, input: unknown, directory: Directory): Promise<void> {
  if (isDeeperThan(REQUEST_NESTING, input))
    throw refusalOf([{ message: 'it is nested too deeply. Flatten it' }], INPUT);
  const misspelt: StandardSchemaV1.Issue[] = [];
  for (const found of isZod(schema) ? unknownKeys(schema, input) : []) {
    if (misspelt.push({ path: [...found.path, found.key], message: describeUnknownKey(found) }) === LISTED_ISSUES)
      break;
  }
  if (misspelt.length === 0) return;
  const { issues = [] } = await validate(schema, input, directory);
  throw refusalOf([...misspelt, ...issues], INPUT);
}
