import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { z } from 'zod';
import type { Build } from './build.js';
import { schemaLines, type JsonSchema } from './schema-lines.js';

/** The keys of a node's `config.json`. */
export async function configReport({ dir }: Build): Promise<string[]> {
  // The source keeps its schema to itself, so this build's copy of it gets one more export.
  const file = join(dir, 'dist/cli/node-dir/config.js');
  appendFileSync(file, 'export { configSchema as reportedSchema };\n');
  const { reportedSchema } = await import(pathToFileURL(file).href);
  return ['', ...schemaLines('config', z.toJSONSchema(reportedSchema, { io: 'input' }) as JsonSchema)];
}
