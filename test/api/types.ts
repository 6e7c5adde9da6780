import { readFileSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';
import { format, resolveConfig } from 'prettier';
import { ROOT, type Build } from './build.js';

const QUIET = { default: { logLevel: ExtractorLogLevel.None } };

/** Every declaration that an entry point reaches. The entry points share most of them, so they are read as one. */
export async function declarations({ dir, entries }: Build): Promise<string> {
  const all = join(dir, 'all.d.ts');
  const modules = [...entries.values()].map((file) => `./${relative(dir, file).replace(/\.d\.ts$/, '.js')}`);
  writeFileSync(all, modules.map((module) => `export * from '${module}';\n`).join(''));
  const compilerOptions = { target: 'ES2023', lib: ['ES2023'], module: 'NodeNext', types: ['node'], strict: true };
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(dir, 'package.json'),
    configObject: {
      projectFolder: dir,
      mainEntryPointFilePath: all,
      compiler: { overrideTsconfig: { compilerOptions, files: [all] }, skipLibCheck: false },
      apiReport: {
        enabled: true,
        includeForgottenExports: true,
        reportFileName: 'all',
        reportFolder: dir,
        reportTempFolder: join(dir, 'drafts'),
      },
      newlineKind: 'lf',
      messages: {
        // Among these is a name that two entry points give to different things, one of which would be left out.
        compilerMessageReporting: { default: { logLevel: ExtractorLogLevel.Error } },
        extractorMessageReporting: QUIET,
        tsdocMessageReporting: QUIET,
      },
    },
  });
  const faults: string[] = [];
  Extractor.invoke(config, {
    localBuild: true,
    messageCallback(message) {
      message.handled = true;
      if (message.logLevel === ExtractorLogLevel.Error) faults.push(message.formatMessageWithLocation(dir));
    },
  });
  if (faults.length > 0) throw new Error(`The declarations do not compile:\n${faults.join('\n')}`);

  // Whether a member has a comment is no part of the surface.
  const code = /^```ts\n(.*)^```$/ms
    .exec(readFileSync(join(dir, 'all.api.md'), 'utf8'))![1]!
    .replace(/ \(undocumented\)$/gm, '')
    .replace(/^ *\/\/( @public| \(No @packageDocumentation.*)?\n/gm, '');
  return format(code, { ...(await resolveConfig(join(ROOT, 'package.json'))), parser: 'typescript' });
}
