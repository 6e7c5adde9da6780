import Elk, { type ELK } from 'elkjs/lib/elk-api.js';

interface TrustedTypes {
  createPolicy(name: string, rules: { createScriptURL(): string }): { createScriptURL(url: string): string };
}

const rules = { createScriptURL: () => 'inspector/layout-worker.js' };
const { trustedTypes } = globalThis as { trustedTypes?: TrustedTypes };
const url = (trustedTypes?.createPolicy('layout-worker', rules) ?? rules).createScriptURL('');

/** Lays graphs out in a worker, so that a large one does not stall the page. */
export const elk = new (Elk as unknown as new (options: object) => ELK)({
  algorithms: ['layered'],
  workerFactory: () => new Worker(url),
});
