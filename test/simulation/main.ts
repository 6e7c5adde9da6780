import { parseArgs } from 'node:util';
import { simulate, type Violation } from 'partiture-ts/testing';
import { workloads } from './workloads/index.js';

const USAGE = `Usage: npm run simulate -- [options]
  --seed N         the seed of the first run (default 1)
  --runs M         how many seeds to run (default 100, or 1 with --faults)
  --workload NAME  only this one of ${workloads.map(({ name }) => name).join(', ')}
  --kinds A,B      draw only these kinds of fault
  --faults JSON    exactly these faults, to replay a failure
  --trace          print what happens
  --bail           stop at the first violation
  --json           print the last line as JSON`;

async function main() {
  const text = { type: 'string' } as const;
  const flag = { type: 'boolean' } as const;
  const options = {
    seed: text,
    runs: text,
    workload: text,
    kinds: text,
    faults: text,
    trace: flag,
    bail: flag,
    json: flag,
    help: flag,
  };
  const { seed = '1', runs, workload, kinds, faults, trace, bail, json, help } = parseArgs({ options }).values;
  if (help) return console.log(USAGE);
  const chosen = workload === undefined ? workloads : workloads.filter(({ name }) => name === workload);
  if (chosen.length === 0) throw new Error(`There is no workload ${JSON.stringify(workload)}.`);
  const onViolation = (violation: Violation) => {
    const replay = `--workload ${violation.workload} --seed ${violation.seed} --faults '${JSON.stringify(violation.faults)}'`;
    console.log(`${violation.message}\n  npm run simulate -- ${replay}`);
    process.exitCode = 1;
  };
  const report = await simulate({
    workloads: chosen,
    ...(kinds === undefined ? { losses: true } : { kinds: kinds.split(',') }),
    seed: Number(seed),
    runs: Number(runs ?? (faults === undefined ? 100 : 1)),
    faults: faults === undefined ? undefined : JSON.parse(faults),
    trace: trace ? console.log : undefined,
    onViolation: bail ? undefined : onViolation,
  });
  const { digest, ...counts } = report;
  const inWords = Object.entries(counts).map(([name, count]) => `${count} ${name}`);
  console.log(json ? JSON.stringify(report) : `${inWords.join(', ')}; digest ${digest}`);
}

await main().catch((error) => {
  const isViolation = error.code === 'SIMULATION_FAILED';
  console.error(isViolation ? error.message : `${error.message}\n\n${USAGE}`);
  process.exitCode = isViolation ? 1 : 2;
});
