import { parseArgs } from 'node:util';
import { simulate } from 'partiture-ts/testing';
import { exampleWorkloads, workloads } from './workloads/index.js';

const USAGE = `Usage: npm run simulate -- [--seed N] [--runs M] [--workload NAME] [--faults JSON] [--json]
The workloads are ${workloads.map(({ name }) => name).join(', ')}.`;

async function main() {
  const text = { type: 'string' } as const;
  const flag = { type: 'boolean' } as const;
  const options = { seed: text, runs: text, workload: text, faults: text, json: flag, help: flag };
  const { seed = '1', runs, workload, faults, json, help } = parseArgs({ options }).values;
  if (help) return console.log(USAGE);
  const chosen = workload === undefined ? exampleWorkloads : workloads.filter(({ name }) => name === workload);
  if (chosen.length === 0) throw new Error(`There is no workload ${JSON.stringify(workload)}.`);
  const report = await simulate({
    workloads: chosen,
    seed: Number(seed),
    runs: Number(runs ?? (faults === undefined ? 100 : 1)),
    faults: faults === undefined ? undefined : JSON.parse(faults),
    onViolation({ message, ...violation }) {
      const replay = `--workload ${violation.workload} --seed ${violation.seed} --faults '${JSON.stringify(violation.faults)}'`;
      console.log(`${message}\n  npm run simulate -- ${replay}`);
    },
  });
  const { digest, ...counts } = report;
  const inWords = Object.entries(counts).map(([name, count]) => `${count} ${name}`);
  console.log(json ? JSON.stringify(report) : `${inWords.join(', ')}; digest ${digest}`);
  if (report.violations > 0) process.exitCode = 1;
}

await main().catch((error) => {
  console.error(`${error.message}\n${USAGE}`);
  process.exitCode = 2;
});
