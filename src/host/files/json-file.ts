import { createReadStream } from 'node:fs';
import type { z } from 'zod';
import { PartitureError } from '../../base/errors.js';
import { parseJsonInput } from '../../base/input/json-input.js';
import type { Json } from '../../base/json.js';
import { fileError } from './file-error.js';

const MAX_FILE_BYTES = 16 * 1024 * 1024;

/** Counts as it reads, because a pipe has no size to ask for. */
export async function readBytes(path: string, maxBytes = MAX_FILE_BYTES): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
      bytes += chunk.length;
      if (bytes > maxBytes) {
        throw new PartitureError('FILE_TOO_LARGE', `${path} has more than ${maxBytes} bytes. Check the path.`);
      }
      chunks.push(chunk);
    }
  } catch (thrown) {
    throw fileError('read', path, thrown);
  }
  return Buffer.concat(chunks);
}

/**
 * Reads a file of up to 16 MiB as {@link parseJsonInput} does.
 *
 * @example
 * const config = await readJsonFile('node.json', z.object({ port: z.int() }));
 */
export function readJsonFile(path: string): Promise<Json>;
export function readJsonFile<T>(path: string, schema: z.ZodType<T>): Promise<T>;
export async function readJsonFile(path: string, schema?: z.ZodType): Promise<unknown> {
  const bytes = await readBytes(path);
  return schema ? parseJsonInput(bytes, path, schema) : parseJsonInput(bytes, path);
}
