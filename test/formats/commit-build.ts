import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import Database from 'better-sqlite3';
import { build, type Plugin } from 'esbuild';

/** The commit of the first release. */
export const FIRST_RELEASE = '88d3b5a';

/** What git prints, or nothing if it fails. */
function git(...args: string[]): string | undefined {
  const { status, stdout } = spawnSync('git', args, { cwd: import.meta.dirname, encoding: 'utf8' });
  return status === 0 ? stdout.trim() : undefined;
}

/** The full hash of a commit, branch or tag, if this copy of the project has it. */
export function findCommit(name: string): string | undefined {
  return git('rev-parse', '--verify', '--quiet', '--end-of-options', `${name}^{commit}`);
}

/** Has esbuild read the examples as a commit had them, for an app that a node of that commit is to run. */
export function examplesOf(commit: string): Plugin {
  const root = join(import.meta.dirname, '../..');
  return {
    name: 'examples of a commit',
    setup: (bundler) =>
      bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => {
        const file = relative(root, path);
        return file.startsWith('examples/') ? { contents: git('show', `${commit}:${file}`), loader: 'ts' } : undefined;
      }),
  };
}

/** For `describe.skipIf`. Never true in CI, where missing history must fail. */
export function skipsFirstRelease(): boolean {
  const skips = !process.env.CI && !findCommit(FIRST_RELEASE);
  if (skips) console.warn(`Tests against the first release are skipped: this copy has no git commit ${FIRST_RELEASE}.`);
  return skips;
}

/** Whether this Node.js can do without `better-sqlite3` 12, and has no binary of it. Never so on Node.js 20. */
export function lacksFirstDriver(): boolean {
  if (Number(process.versions.napi) < 10) return false;
  try {
    new Database(':memory:').close();
    return false;
  } catch {
    console.warn(
      "Tests of the first release's databases are skipped: better-sqlite3 12 has no binary. Use Node.js 20.",
    );
    return true;
  }
}

/**
 * Compiles the `src` and `bench` of a commit to JavaScript, once, and gives the folder that holds them. It lies within
 * the project, so the commit runs on the packages that are installed there.
 */
export async function buildCommit(name: string): Promise<string> {
  const [hash, root] = [findCommit(name), git('rev-parse', '--show-toplevel')];
  if (!hash || !root)
    throw new Error(`This copy has no git commit ${name}. If it is a shallow clone, run: git fetch --unshallow`);
  const done = join(root, 'build/commits', hash);
  if (existsSync(done)) return done;

  mkdirSync(join(root, 'build/commits'), { recursive: true });
  const draft = mkdtempSync(`${done}-`);
  try {
    const [source, outdir] = [join(draft, 'source'), join(draft, 'compiled')];
    mkdirSync(source);
    execFileSync('git', ['archive', '--output', join(draft, 'source.tar'), hash], { cwd: root });
    execFileSync('tar', ['-x', '-f', join(draft, 'source.tar'), '-C', source]);
    const entryPoints = readdirSync(source, { recursive: true, encoding: 'utf8' })
      .filter((file) => /^(src|bench)\/.*(?<!\.d)\.ts$/.test(file))
      .map((file) => join(source, file));
    await build({ entryPoints, outbase: source, outdir, format: 'esm', target: 'es2023', logLevel: 'error' });
    cpSync(join(source, 'package.json'), join(outdir, 'package.json'));
    renameSync(outdir, done);
  } catch (thrown) {
    // Another process may have finished the same build first.
    if (!existsSync(done)) throw thrown;
  } finally {
    rmSync(draft, { recursive: true });
  }
  return done;
}
