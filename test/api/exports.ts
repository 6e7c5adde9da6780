import { pathToFileURL } from 'node:url';
import ts from 'typescript';
import type { Build } from './build.js';

/** What each entry point exports. A class that is exported only as a type has no value there. */
export async function exportsReport({ entries }: Build): Promise<string[]> {
  const program = ts.createProgram([...entries.values()], { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const lines: string[] = [];
  for (const [entry, file] of entries) {
    const values: object = await import(pathToFileURL(file.replace(/\.d\.ts$/, '.js')).href);
    const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)!)!);
    const names = new Set([...symbols.map(({ name }) => name), ...Object.keys(values)]);
    lines.push('', ...[...names].sort().map((name) => `${entry}  ${name in values ? '' : 'type '}${name}`));
  }
  return lines;
}
