import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** The path of a file that does not exist yet, in a folder that is removed when the test ends. */
export function scratchFile(name = 'node.db'): string {
  const folder = mkdtempSync(join(tmpdir(), 'partiture-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return join(folder, name);
}
