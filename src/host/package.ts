import { exec } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { messageOf, PartitureError } from '../base/errors.js';

/** A file of the running copy of partiture-ts. */
export function packageFile(path: string): string {
  return fileURLToPath(new URL(`../../${path}`, import.meta.url));
}

interface Manifest {
  readonly name: string;
  readonly version: string;
  readonly dependencies: Record<string, string>;
  readonly devDependencies: Record<string, string>;
  readonly peerDependencies: Record<string, string>;
  readonly allowScripts: Record<string, boolean>;
}

export function manifest(): Manifest {
  return JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as Manifest;
}

/**
 * How the project in `dir` can depend on the running copy. A checkout is linked. An installed copy is packed into the
 * project: it may lie in the cache of npx, and a link would give it another xstate than the project's.
 */
export async function dependencyOnThisCopy(dir: string): Promise<string> {
  const root = resolve(packageFile('.'));
  if (basename(dirname(root)) !== 'node_modules') return `file:${root}`;
  // On Windows only a shell finds npm, so the paths go where no shell reads them.
  const env = { ...process.env, npm_config_pack_destination: dir };
  await promisify(exec)('npm pack --loglevel=error', { cwd: root, env }).catch((cause: unknown) => {
    const remedy = 'Name a version, a tarball or a git URL with --from.';
    throw new PartitureError('PACKAGE_MISSING', `npm cannot pack ${root}: ${messageOf(cause).trim()}\n${remedy}`, {
      cause,
    });
  });
  const { name, version } = manifest();
  return `file:${name}-${version}.tgz`;
}
