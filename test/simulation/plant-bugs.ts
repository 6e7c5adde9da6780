// Shows that the simulator's checks can fail: plants each bug in a copy of the source, and expects it to be caught.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { bugs, type Bug } from './bugs.js';

const MOST_RUNS = 400;

const root = path.resolve(import.meta.dirname, '../..');
const copy = mkdtempSync(path.join(tmpdir(), 'partiture-bugs-'));

function simulate(...args: string[]) {
  const command = ['run', '--silent', 'simulate', '--', '--bail', ...args];
  const { status, stdout, stderr } = spawnSync('npm', command, { cwd: copy, encoding: 'utf8' });
  return { status, output: stdout + stderr };
}

/** The files that a bug changes, as they are with it. */
function filesWith({ name, edits }: Bug) {
  const files = new Map<string, string>();
  for (const [file, text, replacement] of edits) {
    const target = path.join(copy, 'src', file);
    const source = files.get(target) ?? readFileSync(target, 'utf8');
    const count = source.split(text).length - 1;
    if (count !== 1) {
      const fault = `src/${file} has ${JSON.stringify(text)} ${count} times, not once`;
      throw new Error(`"${name}" can no longer be planted: ${fault}. Update test/simulation/bugs.ts.`);
    }
    files.set(target, source.replace(text, replacement));
  }
  return files;
}

/** Gives the seed that caught it. */
function catchBug(bug: Bug, files: Map<string, string>) {
  const originals = [...files.keys()].map((file) => [file, readFileSync(file, 'utf8')]);
  for (const [file, source] of files) writeFileSync(file, source);
  const { status, output } = simulate('--workload', bug.workload, '--runs', String(MOST_RUNS));
  for (const [file, source] of originals) writeFileSync(file, source);
  const [, seed, rule] = /^Seed (\d+) .*? breaks the rule "(.*?)"/m.exec(output) ?? [];
  if (status !== 1 || !bug.rules.includes(rule))
    throw new Error(`"${bug.name}" should break the rule "${bug.rules.join('" or "')}", but:\n${output}`);
  console.log(
    `caught: ${bug.name} (${bug.workload}, seed ${seed}, "${rule}", ${/\d+ of its \d+ faults/.exec(output)})`,
  );
  return Number(seed);
}

try {
  for (const part of ['src', 'examples', 'test/simulation', 'test/odd-throws.ts', 'package.json', 'tsconfig.json'])
    cpSync(path.join(root, part), path.join(copy, part), { recursive: true });
  symlinkSync(path.join(root, 'node_modules'), path.join(copy, 'node_modules'));
  const plans = bugs.map((bug) => ({ bug, files: filesWith(bug) }));
  const lastSeeds = new Map<string, number>();
  for (const { bug, files } of plans)
    lastSeeds.set(bug.workload, Math.max(catchBug(bug, files), lastSeeds.get(bug.workload) ?? 0));
  for (const [workload, runs] of lastSeeds) {
    const { status, output } = simulate('--workload', workload, '--runs', String(runs));
    if (status !== 0) throw new Error(`Without a bug, the workload ${workload} should pass, but:\n${output}`);
    console.log(`passed: no bug (${workload}, seeds 1 to ${runs})`);
  }
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  rmSync(copy, { recursive: true, force: true });
}
