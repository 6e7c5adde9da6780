import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The package as it ships, compiled into a folder that lies within the checkout, so that it finds its dependencies. */
export interface Build {
  readonly dir: string;
  readonly program: ts.Program;
  /** The declaration file of each entry point, by the name that users import. */
  readonly entries: ReadonlyMap<string, string>;
}

export function compile(dir: string): Build {
  const { config } = ts.readConfigFile(join(ROOT, 'tsconfig.build.json'), ts.sys.readFile);
  const { fileNames, options } = ts.parseJsonConfigFileContent(config, ts.sys, ROOT, { outDir: join(dir, 'dist') });
  const program = ts.createProgram(fileNames, options);
  const faults = [...ts.getPreEmitDiagnostics(program), ...program.emit().diagnostics];
  if (faults.length > 0)
    throw new Error(`The source does not compile:\n${ts.formatDiagnostics(faults, ts.createCompilerHost(options))}`);
  copyFileSync(join(ROOT, 'package.json'), join(dir, 'package.json'));
  const manifest: { name: string; exports: Record<string, { types: string }> } = JSON.parse(
    readFileSync(join(dir, 'package.json'), 'utf8'),
  );
  const entries = Object.entries(manifest.exports).map(
    ([path, { types }]) => [manifest.name + path.slice(1), join(dir, types)] as const,
  );
  return { dir, program, entries: new Map(entries) };
}
