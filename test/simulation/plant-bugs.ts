// Shows that the simulator's checks can fail: plants each bug in a copy of the source, and expects it to be caught.
import { spawnSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { inspect } from 'node:util';
import { bugs, type Bug } from './bugs.js';

const MOST_RUNS = 60;

/** Words on the command line choose the bugs that have one of them in their name. */
const words = process.argv.slice(2);
const chosen = bugs.filter(({ name }) => words.length === 0 || words.some((word) => name.includes(word)));

const root = path.resolve(import.meta.dirname, '../..');
const copy = mkdtempSync(path.join(tmpdir(), 'partiture-bugs-'));

function simulate(...args: string[]) {
  const command = ['run', '--silent', 'simulate', '--', '--bail', ...args];
  const { status, stdout, stderr } = spawnSync('npm', command, { cwd: copy, encoding: 'utf8' });
  return { status, output: stdout + stderr };
}

/** The source files at a place in `src`, which is a file or a folder. */
function filesAt(place: string) {
  const target = path.join(copy, 'src', place);
  if (!existsSync(target)) return [];
  if (statSync(target).isFile()) return [target];
  const names = readdirSync(target, { recursive: true, encoding: 'utf8' });
  return names.filter((name) => name.endsWith('.ts')).map((name) => path.join(target, name));
}

function countMatches(source: string, pattern: string | RegExp) {
  if (typeof pattern === 'string') return source.split(pattern).length - 1;
  return [...source.matchAll(new RegExp(pattern, `${pattern.flags}g`))].length;
}

/** The files that a bug changes, as they are with it. */
function filesWith({ name, edits }: Bug) {
  const files = new Map<string, string>();
  const sourceOf = (file: string) => files.get(file) ?? readFileSync(file, 'utf8');
  for (const [place, pattern, replacement] of edits) {
    const matches = filesAt(place).flatMap((file) => Array<string>(countMatches(sourceOf(file), pattern)).fill(file));
    if (matches.length !== 1) {
      const fault = `src/${place} has ${inspect(pattern)} ${matches.length} times, not once`;
      throw new Error(`"${name}" can no longer be planted: ${fault}. Update test/simulation/bugs.ts.`);
    }
    files.set(matches[0], sourceOf(matches[0]).replace(pattern, replacement));
  }
  return files;
}

const runsOf = ({ workload, kinds }: Bug) => ['--workload', workload, ...(kinds ? ['--kinds', kinds] : [])];

/** Gives the seed that caught it. */
function catchBug(bug: Bug, files: Map<string, string>) {
  const originals = [...files.keys()].map((file) => [file, readFileSync(file, 'utf8')]);
  for (const [file, source] of files) writeFileSync(file, source);
  const { status, output } = simulate(...runsOf(bug), '--runs', String(MOST_RUNS));
  for (const [file, source] of originals) writeFileSync(file, source);
  const [, seed, rule] = /^Seed (\d+) .*? breaks the rule "(.*?)"/m.exec(output) ?? [];
  if (status !== 1 || !bug.rules.includes(rule)) {
    console.error(`"${bug.name}" should break the rule "${bug.rules.join('" or "')}", but:\n${output}`);
    process.exitCode = 1;
    return 1;
  }
  console.log(
    `caught: ${bug.name} (${bug.workload}, seed ${seed}, "${rule}", ${/\d+ of its \d+ faults/.exec(output)})`,
  );
  return Number(seed);
}

try {
  if (chosen.length === 0) throw new Error(`No bug has ${words.join(' or ')} in its name.`);
  for (const part of [
    'src',
    'examples',
    'test/simulation',
    'test/odd-throws.ts',
    'test/bills.ts',
    'package.json',
    'tsconfig.json',
  ])
    cpSync(path.join(root, part), path.join(copy, part), { recursive: true });
  symlinkSync(path.join(root, 'node_modules'), path.join(copy, 'node_modules'));
  const plans = chosen.map((bug) => ({ bug, files: filesWith(bug) }));
  const lastSeeds = new Map<string, number>();
  for (const { bug, files } of plans) {
    const options = runsOf(bug).join(' ');
    lastSeeds.set(options, Math.max(catchBug(bug, files), lastSeeds.get(options) ?? 0));
  }
  for (const [options, runs] of lastSeeds) {
    const { status, output } = simulate(...options.split(' '), '--runs', String(runs));
    if (status !== 0) throw new Error(`Without a bug, ${options} should pass, but:\n${output}`);
    console.log(`passed: no bug (${options}, seeds 1 to ${runs})`);
  }
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  rmSync(copy, { recursive: true, force: true });
}
