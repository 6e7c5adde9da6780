import { z } from 'zod';
import { amendError, PartitureError } from '../../base/errors.js';
import { refuseNewerFormat } from '../../base/file-format.js';
import { parseJsonInput } from '../../base/input/json-input.js';
import { decodeJsonText } from '../../base/input/text.js';
import { canonicalJson } from '../../base/json.js';
import { sha256 } from '../../base/platform.js';
import { replaceFile } from '../files/durable-file.js';
import { readBytes } from '../files/json-file.js';
import { lockSchema, type Lock } from './lock.js';

export const LOCK_FILE = 'partiture.lock.json';

const FORMAT = 1;
const fileSchema = lockSchema.extend({ format: z.literal(FORMAT), checksum: z.string() });

/** It does not depend on the file's layout, so a formatter may rewrite that. */
export function checksumOf(lock: Lock): string {
  return sha256(canonicalJson(lock, 'the lock')).slice(0, 16);
}

function invalid(fault: string, remedy = 'Take it back from version control'): PartitureError {
  return new PartitureError('LOCK_INVALID', `${fault}\n${remedy}, and then run: partiture check --update`);
}

function parseLock(bytes: Uint8Array, path: string): Lock {
  const lines = decodeJsonText(bytes, path).split(/\r\n?|\n/);
  const conflict = lines.findIndex((line) => /^(<{7}|={7}|>{7})(\s|$)/.test(line));
  if (conflict >= 0) {
    const remedy = 'Take the whole file from the branch that has been released';
    throw invalid(`${path}:${conflict + 1}: The lock has the markers of a merge conflict.`, remedy);
  }
  refuseNewerFormat(parseJsonInput(bytes, path), FORMAT, path);
  const { format: _, checksum, ...lock } = parseJsonInput(bytes, path, fileSchema);
  if (checksum === checksumOf(lock)) return lock;
  throw invalid(`${path} does not match its checksum: it has been edited or merged by hand.`);
}

/** Nothing if there is no such file. */
export async function readLock(path: string): Promise<Lock | undefined> {
  try {
    return parseLock(await readBytes(path), path);
  } catch (thrown) {
    if (!(thrown instanceof PartitureError)) throw thrown;
    if (thrown.code === 'FILE_NOT_FOUND') return undefined;
    if (/^(FILE|FORMAT|LOCK)_/.test(thrown.code)) throw thrown;
    throw amendError(invalid(thrown.message), { details: thrown.details });
  }
}

/** JSON with each list on one line, so that a field is a line in a diff. */
function layOut(value: unknown, indent = ''): string {
  if (Array.isArray(value)) return `[${value.map((item) => JSON.stringify(item)).join(', ')}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const lines = Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .map(([key, item]) => `${indent}  ${JSON.stringify(key)}: ${layOut(item, `${indent}  `)}`);
  return lines.length === 0 ? '{}' : `{\n${lines.join(',\n')}\n${indent}}`;
}

export function writeLock(path: string, lock: Lock): Promise<void> {
  return replaceFile(path, `${layOut({ format: FORMAT, ...lock, checksum: checksumOf(lock) })}\n`);
}
