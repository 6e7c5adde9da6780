import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { onTestFinished } from 'vitest';
import type { PartitureError } from '../src/base/errors.js';
import { createTestNetwork, type TestNetworkOptions } from '../src/testing/network.js';

/** A test network that is stopped when the test ends. */
export async function testNetwork(options: Partial<TestNetworkOptions>) {
  const network = await createTestNetwork({ parties: ['Acme', 'Bolt', 'Cove'], ...options });
  onTestFinished(() => network.stop());
  return network;
}

/** A folder that is removed when the test ends. */
export function scratchFolder() {
  const dir = mkdtempSync(path.join(tmpdir(), 'partiture-test-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export function failureOf(promise: Promise<unknown>): Promise<PartitureError> {
  return promise.then(
    () => Promise.reject(new Error('It should have failed.')),
    (error) => error,
  );
}
