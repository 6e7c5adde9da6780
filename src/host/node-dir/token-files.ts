import { statSync } from 'node:fs';
import { mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { parseJsonInput } from '../../base/input/json-input.js';
import type { Right } from '../../client/protocol.js';
import { messageOf, PartitureError, quote } from '../../base/errors.js';
import { refuseNewerFormat } from '../../base/file-format.js';
import type { Logger } from '../../node/ports/logger.js';
import { createToken, tokenSchema, type Token } from '../../server/tokens.js';
import { createPrivateFile } from '../files/durable-file.js';
import { readBytes } from '../files/json-file.js';

// A file for each token, so that two commands at once cannot undo each other's change.

const fileSchema = z.strictObject({ format: z.literal(1), token: tokenSchema });

/** A folder's time can miss a change within the same tick, and misses an edit within a file. */
const REREAD_MS = 2_000;

async function namesIn(folder: string): Promise<string[]> {
  const files = await readdir(folder);
  return files.flatMap((file) => (file.endsWith('.json') ? [file.slice(0, -'.json'.length)] : [])).sort();
}

/** Gives the secret, which is not stored. */
export async function addToken(folder: string, name: string, rights: readonly Right[]): Promise<string> {
  const { secret, token } = createToken(name, rights);
  await mkdir(folder, { recursive: true, mode: 0o700 });
  if ((await namesIn(folder)).includes(name))
    throw new PartitureError('TOKEN_EXISTS', `There is a token ${name} already. Revoke it, or choose another name.`);
  await createPrivateFile(join(folder, `${name}.json`), `${JSON.stringify({ format: 1, token })}\n`);
  return secret;
}

export async function revokeToken(folder: string, name: string): Promise<void> {
  const names = await namesIn(folder);
  if (!names.includes(name))
    throw new PartitureError(
      'TOKEN_NOT_FOUND',
      `There is no token ${quote(name)}. There are: ${names.join(', ') || 'none'}.`,
    );
  await rm(join(folder, `${name}.json`));
}

async function readToken(path: string): Promise<Token> {
  const bytes = await readBytes(path);
  refuseNewerFormat(parseJsonInput(bytes, path), 1, path);
  return parseJsonInput(bytes, path, fileSchema).token;
}

/** A damaged file locks out only its own token. */
export async function readTokens(folder: string, onFault: (thrown: unknown) => void): Promise<Token[]> {
  const tokens: Token[] = [];
  for (const name of await namesIn(folder)) {
    await readToken(join(folder, `${name}.json`)).then((token) => tokens.push(token), onFault);
  }
  return tokens;
}

/** The tokens as they are now, so that a new or revoked one counts from the next request. */
export function currentTokens(folder: string, logger: Logger): () => Promise<Token[]> {
  let last: { changedMs?: number; readMs: number; tokens: Promise<Token[]> } | undefined;
  const told = new Set<string>();
  const warn = (thrown: unknown): Token[] => {
    const cause = messageOf(thrown);
    if (!told.has(cause)) logger.warn({ cause }, 'A token cannot be read, and is refused.');
    told.add(cause);
    return [];
  };
  return () => {
    const changedMs = statSync(folder, { throwIfNoEntry: false })?.mtimeMs;
    const nowMs = performance.now();
    if (!last || last.changedMs !== changedMs || nowMs - last.readMs > REREAD_MS)
      last = { changedMs, readMs: nowMs, tokens: readTokens(folder, warn).catch(warn) };
    return last.tokens;
  };
}
