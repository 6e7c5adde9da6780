import type { StandardJSONSchemaV1 } from '@standard-schema/spec';
import { z } from 'zod';
import type { Schema } from './schema.js';
import { hiddenParts, type CodeReader } from './zod/hidden-parts.js';
import { isZod } from './zod/run.js';

export type JsonSchema = Record<string, unknown>;

/** Begins the keywords that stand for what a zod schema does beyond JSON Schema. The rest of such a keyword says what. */
export const BEYOND = 'x-zod:';

/**
 * All that can be seen of what a schema accepts, as JSON Schema. Nothing if it is not zod 4's and offers no Standard JSON
 * Schema, or if it has no end.
 */
export function visibleSchema(schema: Schema, readCode: CodeReader): JsonSchema | undefined {
  try {
    if (!isZod(schema)) {
      const { jsonSchema } = schema['~standard'] as Partial<StandardJSONSchemaV1.Props>;
      return jsonSchema?.input({ target: 'draft-2020-12' });
    }
    return z.toJSONSchema(schema, {
      io: 'input',
      unrepresentable: 'any',
      override({ zodSchema, jsonSchema }) {
        // The value may come from a function, and differ each time.
        delete jsonSchema.default;
        for (const part of hiddenParts(zodSchema, readCode, (inner) => visibleSchema(inner, readCode)))
          jsonSchema[BEYOND + part] = true;
      },
    });
  } catch {
    return undefined;
  }
}
