import { existsSync, readFileSync } from 'node:fs';
import { LRUCache } from 'lru-cache';
import ts from 'typescript';
import { absolute, importRule, targetOf } from './imports.js';

// The rule of the same name in eslint-plugin-import passes over imports of types, which count here.

/** What each file imports. An entry expires, because an editor lints changing files in one long process. */
const scanned = new LRUCache({ max: 10_000, ttl: 10_000, memoMethod: scan });

/** The TypeScript file that a specifier ending in `.js` stands for, if there is one. */
function sourceOf(file, specifier) {
  const stem = targetOf(file, specifier)?.replace(/\.js$/, '');
  return stem && [`${stem}.ts`, `${stem}.tsx`].find((candidate) => existsSync(absolute(candidate)));
}

function scan(file) {
  const { importedFiles } = ts.preProcessFile(readFileSync(absolute(file), 'utf8'));
  return importedFiles.flatMap(({ fileName }) => sourceOf(file, fileName) ?? []);
}

/** The shortest chain of imports from one file to another, with both ends. */
function chainBetween(start, end) {
  const chains = new Map([[start, [start]]]);
  for (const [file, chain] of chains) {
    if (file === end) return chain;
    for (const next of scanned.memo(file)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
}

/** Refuses an import that leads back to its own file. */
export const noCycle = importRule((file, specifier) => {
  const target = specifier && sourceOf(file, specifier);
  const chain = target && chainBetween(target, file);
  return (
    chain && `This import closes a cycle: ${[file, ...chain].join(' → ')}. Move what they share into a file below.`
  );
});
