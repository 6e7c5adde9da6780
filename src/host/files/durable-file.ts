import { randomUUID } from 'node:crypto';
import { link, open, rename, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { PartitureError } from '../../base/errors.js';
import { fileError, systemCodeOf } from './file-error.js';

type Content = string | Uint8Array | AsyncIterable<Uint8Array>;

async function writeAndSync(path: string, text: Content, mode: number): Promise<void> {
  const file = await open(path, 'wx', mode);
  try {
    await writeFile(file, text);
    await file.sync();
  } finally {
    await file.close();
  }
}

/** A new name is durable only once its folder is. Windows cannot sync a folder. */
async function syncFolder(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const folder = await open(path, 'r');
  try {
    await folder.sync();
  } finally {
    await folder.close();
  }
}

/** A reader, or a restart after a power cut, finds all of the text under `path` or none of it. */
async function publish(path: string, text: Content, mode: number, giveName: typeof rename): Promise<void> {
  const draft = join(dirname(path), `.${basename(path)}.${randomUUID()}.tmp`);
  try {
    try {
      await writeAndSync(draft, text, mode);
      await giveName(draft, path);
    } finally {
      await rm(draft, { force: true });
    }
    await syncFolder(dirname(path));
  } catch (thrown) {
    if (systemCodeOf(thrown) !== 'EEXIST') throw fileError('write', path, thrown);
    throw new PartitureError('FILE_EXISTS', `${path} already exists, and is never overwritten. Choose another path.`);
  }
}

/** Makes a file that only its owner can read. A hard link names it, which fails if the name is taken, even in a race. */
export function createPrivateFile(path: string, text: Content): Promise<void> {
  return publish(path, text, 0o600, link);
}

/** Makes or replaces a file in one step. By default anyone may read it. */
export function replaceFile(path: string, text: string, mode = 0o644): Promise<void> {
  return publish(path, text, mode, rename);
}
