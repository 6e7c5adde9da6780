import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import path from 'node:path';
import { startPostgres } from '../test/services/postgres-server.js';
import { Child } from './child.js';
import { median, type Round } from './lanes.js';
import { IN_FLIGHT } from './workload.js';

export interface Row {
  readonly subject: string;
  /** The median of the rounds, and their lowest and highest. */
  readonly txPerSecond: number;
  readonly lowest: number;
  readonly highest: number;
  /** With one in flight. */
  readonly p50Ms: number;
  readonly p99Ms: number;
}

/** V8 has compiled the hot code after about so many. */
export const WARM_UP_TRANSACTIONS = 4_000;

type Subject = [name: string, module: string, ...args: string[]];

/** All subjects are started first, and then take turns, so that a slow spell of the machine falls on each alike. */
async function inTurns(subjects: readonly Subject[], warmUpMs: number, rounds: number, ms: number): Promise<Row[]> {
  const running = [];
  try {
    for (const [subject, module, ...args] of subjects) {
      const child = new Child(`./subjects/${module}.js`, ...args);
      running.push({ subject, child, busy: [] as number[], alone: [] as Round[] });
      await child.next();
      await child.next({ inFlight: IN_FLIGHT, ms: warmUpMs, count: WARM_UP_TRANSACTIONS });
    }
    for (let round = 0; round < rounds; round++) {
      for (const { subject, child, busy, alone } of running) {
        const share = subject === FLOOR[0] ? 0.15 : 1;
        busy.push((await child.next<Round>({ inFlight: IN_FLIGHT, ms: ms * share })).txPerSecond);
        alone.push(await child.next<Round>({ inFlight: 1, ms: (ms * share) / 3 }));
      }
    }
  } finally {
    await Promise.all(running.map(({ child }) => child.stop()));
  }
  return running.map(({ subject, busy, alone }) => ({
    subject,
    txPerSecond: median(busy),
    lowest: Math.min(...busy),
    highest: Math.max(...busy),
    p50Ms: median(alone.map(({ p50Ms }) => p50Ms)),
    p99Ms: median(alone.map(({ p99Ms }) => p99Ms)),
  }));
}

const FLOOR: Subject = ['the signatures alone', 'floor'];

/** The first row is ours in one process on SQLite files, and the second the signature floor. */
export async function throughput(dir: string, quick: boolean): Promise<Row[]> {
  const first: Subject[] = [['one process, SQLite', 'one-process', path.join(dir, 'sqlite')], FLOOR];
  if (quick) return inTurns(first, 8_000, 3, 2_100);
  if (!existsSync('bench/dbos/node_modules'))
    execFileSync('npm', ['ci', '--ignore-scripts'], { cwd: 'bench/dbos', stdio: [0, 2, 2] });
  const server = await startPostgres({ max_connections: 200 });
  const others: Subject[] = [
    ['one process, PostgreSQL', 'one-process', server.url],
    ['three processes, TLS, SQLite', 'tls', path.join(dir, 'tls')],
    ['DBOS, a workflow for each part', 'dbos', server.url, 'parties'],
    ['DBOS, one workflow', 'dbos', server.url, 'steps'],
  ];
  return inTurns([...first, ...others], 45_000, 5, 4_000).finally(() => server.stop());
}
