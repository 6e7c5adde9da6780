import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, expect, test } from 'vitest';
import { defaultLimits } from '../src/base/limits.js';

const root = path.resolve(import.meta.dirname, '..');
const out = path.join(root, 'build/docs');
const pages = [
  'README.md',
  ...readdirSync(path.join(root, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const textOf = (page) => readFileSync(path.join(root, page), 'utf8');

/** The TypeScript blocks of each page, joined into one module. */
const samples = pages
  .map((page) => [page, [...textOf(page).matchAll(/^```ts\n([^]*?)^```$/gm)].map(([, code]) => code).join('\n')])
  .filter(([, code]) => code !== '');
const fileOf = (page) => path.join(out, `${path.basename(page, '.md')}.ts`);

beforeAll(() => {
  rmSync(out, { recursive: true, force: true });
  mkdirSync(out, { recursive: true });
  for (const [page, code] of samples) writeFileSync(fileOf(page), code);
  writeFileSync(path.join(out, 'tsconfig.json'), JSON.stringify({ extends: '../../tsconfig.json', include: ['.'] }));
});

test('the samples compile', async () => {
  const tsc = path.join(root, 'node_modules/typescript/bin/tsc');
  const { stdout } = await promisify(execFile)(process.execPath, [tsc, '-p', out]).catch((failure) => failure);
  expect(stdout).toBe('');
});

test.each(samples.map(([page]) => page))('the samples of %s run', async (page) => {
  await expect(import(fileOf(page))).resolves.toBeDefined();
});

test.each(pages)('the links of %s lead somewhere', (page) => {
  const targets = [...textOf(page).matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, target]) =>
    path.resolve(root, path.dirname(page), target),
  );
  expect(targets.filter((target) => !readdirSync(path.dirname(target)).includes(path.basename(target)))).toEqual([]);
});

test('the README lists every page', () => {
  expect(pages.slice(1).filter((page) => !textOf('README.md').includes(`(${page})`))).toEqual([]);
});

test('the table of limits has each default', () => {
  const rows = [...textOf('docs/limits.md').matchAll(/^\| `(\w+)` +\| ([\d,]+)( MiB)? /gm)];
  const documented = rows.map(([, name, value, unit]) => [
    name,
    Number(value.replaceAll(',', '')) * (unit ? 2 ** 20 : 1),
  ]);
  expect(Object.fromEntries(documented)).toEqual(defaultLimits);
});
