import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { PartitureError } from '../../../src/base/errors.js';

/** A folder that is removed when the test ends. */
export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'partiture-files-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

export async function rejectionOf(promise: Promise<unknown>): Promise<PartitureError> {
  try {
    await promise;
  } catch (thrown) {
    if (thrown instanceof PartitureError) return thrown;
    throw thrown;
  }
  throw new Error('Expected a refusal, but the action succeeded.');
}
