import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import * as api from '../../src/index.js';
import { Steps } from '../../src/machines/steps/steps.js';

const folder = new URL('../../examples/cookbook/', import.meta.url);
const source = readdirSync(folder)
  .map((name) => readFileSync(new URL(name, folder), 'utf8'))
  .join('\n');
const regions = [...source.matchAll(/^( *)\/\/ #region .*\n([^]*?)^ *\/\/ #endregion/gm)].map(([, indent, code]) =>
  code.replaceAll(new RegExp(`^${indent}`, 'gm'), ''),
);

test('the page quotes each region of the cookbook exactly, and nothing else', () => {
  const page = readFileSync(new URL('../../docs/cookbook.md', import.meta.url), 'utf8');
  const quotes = [...page.matchAll(/^```typescript\n([^]*?)^```$/gm)].map(([, code]) => code);
  expect(quotes.length).toBeGreaterThan(0);
  expect(quotes.sort()).toEqual(regions.toSorted());
});

test('the regions use each kind of step, and each effect and protocol', () => {
  const methods = Object.getOwnPropertyNames(Steps.prototype).filter(
    (name) => !['constructor', 'invokeAndKeep'].includes(name),
  );
  // The default strategy needs no naming, and simpleResponder is not one to copy.
  const actors = Object.keys(api).filter((name) => Object(api[name]).transition && !name.startsWith('simple'));
  expect(actors).toContain('finalize');
  const quoted = regions.join('\n');
  expect(methods.filter((name) => !quoted.includes(`.${name}(`))).toEqual([]);
  expect(actors.filter((name) => !new RegExp(`\\b${name}\\b`).test(quoted))).toEqual([]);
});
