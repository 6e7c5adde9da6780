import Elk, { type ELK, type ElkNode } from 'elkjs/lib/elk-api.js';
import type { Layouter } from '../../chart/layout.js';

interface TrustedTypes {
  createPolicy(name: string, rules: { createScriptURL(): string }): { createScriptURL(url: string): string };
}

const rules = { createScriptURL: () => 'inspector/layout-worker.js' };
const { trustedTypes } = globalThis as { trustedTypes?: TrustedTypes };
const url = (trustedTypes?.createPolicy('layout-worker', rules) ?? rules).createScriptURL('');

const worker = new (Elk as unknown as new (options: object) => ELK)({
  algorithms: ['layered'],
  workerFactory: () => new Worker(url),
});

const MAX_KEPT = 500;
const kept = new Map<string, Promise<ElkNode>>();

/** Lays graphs out in a worker, so that the page does not stall, and each only once, so that the slider keeps up. */
export const elk: Layouter = {
  layout(graph) {
    const key = JSON.stringify(graph);
    const laidOut = kept.get(key) ?? worker.layout(graph);
    if (kept.size >= MAX_KEPT) kept.clear();
    kept.set(key, laidOut);
    return laidOut;
  },
};
