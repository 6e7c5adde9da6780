// Compares api/ with the public surface of the source, or with --write rewrites it.
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { messageOf } from '../../src/base/errors.js';
import { findAny } from './any.js';
import { compile, ROOT, type Build } from './build.js';
import { commandsReport } from './commands.js';
import { configReport } from './config.js';
import { alignErrorCodeType, errorsReport } from './errors.js';
import { exportsReport } from './exports.js';
import { httpReport } from './http.js';
import { findUnexported } from './importable.js';
import { declarations } from './types.js';

const CHANGED = `The public surface differs from api/, as shown above.
A line that goes or changes may break users, and so may a new one that they must supply: undo such a change.
If the change is meant and breaks nobody, run "npm run api" and commit api/ with it.`;

const UNEXPORTED = `Public signatures mention these types, which no entry point exports. Export each from the entry point
where a user meets it, or mark what mentions it @internal. List one that only works out another in test/api/importable.ts.`;

async function writeReports(build: Build, folder: string): Promise<void> {
  const types = await declarations(build);
  const untyped = findAny(types, build.dir);
  if (untyped.length > 0)
    throw new Error(`These public types hold any. Give each a real type, or unknown:\n  ${untyped.join('\n  ')}`);
  const unexported = findUnexported(types);
  if (unexported.length > 0) throw new Error(`${UNEXPORTED}\n  ${unexported.join(' ')}`);
  const reports: [string, string, string[]][] = [
    ['exports', 'What each entry point exports', await exportsReport(build)],
    ['types', 'Their types. One without "export" only works out another', ['', types.trim()]],
    ['http', 'The routes, with what they need, take and answer', await httpReport()],
    ['commands', 'The commands, with their arguments and flags', await commandsReport()],
    ['config', "The keys of a node's config.json", configReport()],
    ['errors', 'The codes of errors and log lines, with the HTTP status where it is not 500', errorsReport(build)],
  ];
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder);
  for (const [name, title, lines] of reports)
    writeFileSync(join(folder, `${name}.txt`), [`// ${title}. Written by "npm run api".`, ...lines, ''].join('\n'));
}

function compare(folder: string): void {
  const args = ['--no-pager', 'diff', '--no-index', '--exit-code', 'api', folder];
  const { status, error } = spawnSync('git', args, { cwd: ROOT, stdio: 'inherit' });
  if (status !== 0) throw error ?? new Error(CHANGED);
}

const { write } = parseArgs({ options: { write: { type: 'boolean' } } }).values;
mkdirSync(join(ROOT, 'build'), { recursive: true });
const dir = mkdtempSync(join(ROOT, 'build/api-'));
try {
  const folder = join(write ? ROOT : dir, 'api');
  const build = compile(dir);
  await writeReports(alignErrorCodeType(build, write) ? compile(dir) : build, folder);
  if (!write) compare(folder);
  console.log(write ? 'Wrote api/.' : 'api/ matches the source.');
} catch (thrown) {
  console.error(messageOf(thrown));
  process.exitCode = 1;
} finally {
  rmSync(dir, { recursive: true });
}
