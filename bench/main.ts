import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import path from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { findCommit } from '../test/formats/commit-build.js';
import { skipsPostgres } from '../test/services/postgres-server.js';
import { beside } from './beside.js';
import { Child } from './child.js';
import { capacity } from './services/capacity.js';
import { failover } from './services/failover.js';
import { throughput, type Row } from './throughput.js';
import { countTransitions } from './transitions.js';

const MEASURES = [
  'throughput',
  'transitions',
  'history',
  'vault',
  'coins',
  'chain',
  'recovery',
  'entries',
  'waiting',
  'listing',
  'soak',
  'capacity',
  'failover',
];

function knownCommit(name: string): string {
  if (findCommit(name)) return name;
  throw new InvalidArgumentError('This copy has no such commit. If it is a shallow clone, run: git fetch --unshallow');
}

const {
  quick,
  json,
  only,
  beside: commit,
} = new Command('npm run bench --')
  .option('--quick', 'only the first row and the signature floor; with --beside, fewer and shorter turns', false)
  .option('--json', 'end with one line of JSON', false)
  .addOption(new Option('--only <measure...>', 'only these measures').choices(MEASURES))
  .addOption(
    new Option('--beside <commit>', 'only the first row, for this checkout and for a commit')
      .argParser(knownCommit)
      .conflicts('only'),
  )
  .parse()
  .opts<{ quick: boolean; json: boolean; only?: string[]; beside?: string }>();

async function take(measure: string, dir: string): Promise<object[]> {
  if (commit !== undefined) return beside(commit, dir, quick);
  if (measure === 'throughput') return throughput(dir, quick || skipsPostgres());
  if (measure === 'transitions') return countTransitions();
  if (measure === 'capacity') return capacity();
  if (measure === 'failover') return failover();
  const child = new Child(`./scale/${measure}.js`, dir);
  return child.next<object[]>().finally(() => child.stop());
}

function rounded(_: string, value: unknown): unknown {
  if (typeof value !== 'number') return value;
  return value >= 100 ? Math.round(value) : Number(value.toPrecision(3));
}

const machine = `${cpus().length} cores of ${cpus()[0]?.model}, Node ${process.version}`;
const results: Record<string, object[]> = {};
console.log(machine);
const chosen = quick ? ['throughput'] : (only ?? MEASURES);
for (const measure of commit === undefined ? chosen : ['beside']) {
  const dir = mkdtempSync(path.join(tmpdir(), 'partiture-bench-'));
  try {
    results[measure] = await take(measure, dir);
  } finally {
    rmSync(dir, { recursive: true });
  }
  console.log(`\n${measure}`);
  console.table(JSON.parse(JSON.stringify(results[measure], rounded)));
}
const [ours, floor] = (results.throughput ?? []) as Row[];
if (json)
  console.log(
    JSON.stringify(
      { txPerSecond: ours?.txPerSecond, floorTxPerSecond: floor?.txPerSecond, machine, ...results },
      rounded,
    ),
  );
