import { z } from 'zod';
import { configSchema } from '../../src/host/node-dir/config.js';
import { schemaLines, type JsonSchema } from './schema-lines.js';

/** The keys of a node's `config.json`. */
export function configReport(): string[] {
  return ['', ...schemaLines('config', z.toJSONSchema(configSchema, { io: 'input' }) as JsonSchema)];
}
