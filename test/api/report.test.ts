import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { afterAll, expect, test } from 'vitest';
import { findAny } from './any.js';
import { ROOT } from './build.js';
import { errorCodes } from './errors.js';
import { findUnexported } from './importable.js';

mkdirSync(join(ROOT, 'build'), { recursive: true });
const dir = mkdtempSync(join(ROOT, 'build/api-'));
afterAll(() => rmSync(dir, { recursive: true }));

test('any is found wherever it stands, and however it is spelt', () => {
  const code = `
    import type { z } from 'zod';
    export function plain(value: any): void;
    interface Unexported { deep: Promise<{ list: any[] }> }
    export class Box<T = any> { parsed: ReturnType<typeof JSON.parse> }
    export const schema: z.ZodAny;
    export interface Fine extends Unexported { any: unknown; text: 'any' | \`any\${string}\` }`;
  expect(findAny(code, dir)).toEqual([
    'plain.value: any',
    'Unexported.deep.list: any',
    'Box.T: any',
    'Box.parsed: ReturnType<typeof JSON.parse>',
    'schema: z.ZodAny',
  ]);
});

function codesIn(source: string): string[] {
  const file = join(dir, 'codes.ts');
  writeFileSync(file, `declare class Fault { constructor(code: string, text?: string) }\n${source}`);
  return errorCodes(ts.createProgram([file], { lib: ['lib.es5.d.ts'], types: [], strict: true }));
}

test('codes are listed through helpers, defaults and tables', () => {
  const source = `
    const fault = (text: string, { code = 'BY_DEFAULT' }: { code?: string }) => new Fault(code, text);
    fault('NOT_A_CODE', { code: Math.random() ? 'EITHER' : 'OR' });
    const TABLE = { IN_TABLE: 'text' };
    const listed = (key: keyof typeof TABLE) => new Fault(key, TABLE[key]);`;
  expect(codesIn(source)).toEqual(['BY_DEFAULT', 'EITHER', 'IN_TABLE', 'OR']);
});

test('a code that cannot be listed is refused', () => {
  expect(() => codesIn('const fault = (kind: string) => new Fault(`${kind}_INVALID`);')).toThrow(
    /codes.ts:2: the code .* cannot be listed/,
  );
});

test('a type that cannot be imported is found, unless it only works out another', () => {
  const report = [
    'export interface Shown {\n  type: Hidden;\n}',
    'interface Hidden {}',
    'type Shown_2<T> = T;',
    'class Box {}',
    'type Fields_2<T> = keyof T;',
    'const KINDS: readonly string[];',
  ];
  expect(findUnexported(report.join('\n\n'))).toEqual(['Hidden', 'Shown_2', 'Box']);
});
