import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import path from 'node:path';
import { Command, Option } from 'commander';
import { skipsPostgres } from '../test/services/postgres-server.js';
import { Child } from './child.js';
import { capacity } from './services/capacity.js';
import { failover } from './services/failover.js';
import { throughput, type Row } from './throughput.js';

const MEASURES = [
  'throughput',
  'history',
  'vault',
  'coins',
  'chain',
  'entries',
  'waiting',
  'listing',
  'soak',
  'capacity',
  'failover',
];

const { quick, json, only } = new Command('npm run bench --')
  .option('--quick', 'only the first row and the signature floor', false)
  .option('--json', 'end with one line of JSON', false)
  .addOption(new Option('--only <measure...>', 'only these measures').choices(MEASURES))
  .parse()
  .opts<{ quick: boolean; json: boolean; only?: string[] }>();

async function atScale(measure: string, dir: string): Promise<object[]> {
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
for (const measure of quick ? ['throughput'] : (only ?? MEASURES)) {
  const dir = mkdtempSync(path.join(tmpdir(), 'partiture-bench-'));
  try {
    results[measure] = await (measure === 'throughput'
      ? throughput(dir, quick || skipsPostgres())
      : atScale(measure, dir));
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
