import Elk, { type ELK, type ElkNode } from 'elkjs/lib/elk-api.js';
import { LRUCache } from 'lru-cache';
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

const layouts = new LRUCache<string, Promise<ElkNode>>({ max: 500 });

/** Lays graphs out in a worker, so that the page does not stall, and each only once, so that the slider keeps up. */
export const elk: Layouter = {
  layout(graph) {
    const key = JSON.stringify(graph);
    const laidOut = layouts.get(key) ?? worker.layout(graph);
    layouts.set(key, laidOut);
    return laidOut;
  },
};
