import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildCommit } from '../test/formats/commit-build.js';
import { Child } from './child.js';
import { median, type Round } from './lanes.js';
import { WARM_UP_TRANSACTIONS } from './throughput.js';
import { IN_FLIGHT } from './workload.js';

const SUBJECT = 'subjects/one-process.js';
const FULL = { warmUpMs: 45_000, pairs: 15, turnMs: 2_000 };
const QUICK = { warmUpMs: 3_000, pairs: 3, turnMs: 1_000 };

interface Comparison {
  readonly subject: string;
  /** The median of the turns, and their lowest and highest. In the last row, all figures are ratios. */
  readonly txPerSecond: number;
  readonly lowest: number;
  readonly highest: number;
  readonly cpuMsPerTx: number;
}

type Turn = Pick<Round, 'txPerSecond' | 'cpuMsPerTx'>;

function summaryOf(subject: string, turns: readonly Turn[]): Comparison {
  const rates = turns.map(({ txPerSecond }) => txPerSecond);
  return {
    subject,
    txPerSecond: median(rates),
    lowest: Math.min(...rates),
    highest: Math.max(...rates),
    cpuMsPerTx: median(turns.map(({ cpuMsPerTx }) => cpuMsPerTx)),
  };
}

/** The first row of the benchmark for this checkout and for a commit, and the ratio within each pair of their turns. */
export async function beside(commit: string, dir: string, quick: boolean): Promise<Comparison[]> {
  const { warmUpMs, pairs, turnMs } = quick ? QUICK : FULL;
  const theirModule = pathToFileURL(path.join(await buildCommit(commit), 'bench', SUBJECT)).href;
  const ours = new Child(`./${SUBJECT}`, path.join(dir, 'ours'));
  const theirs = new Child(theirModule, path.join(dir, 'theirs'));
  const turnOf = (child: Child): Promise<Round> => child.next({ inFlight: IN_FLIGHT, ms: turnMs });
  const turns: { our: Round; their: Round }[] = [];
  try {
    await Promise.all([ours.next(), theirs.next()]);
    for (const child of [ours, theirs])
      await child.next({ inFlight: IN_FLIGHT, ms: warmUpMs, count: WARM_UP_TRANSACTIONS });
    // Each goes first in every other pair, so that a machine whose speed drifts favours neither.
    for (let pair = 0; pair < pairs; pair++) {
      if (pair % 2 === 0) turns.push({ our: await turnOf(ours), their: await turnOf(theirs) });
      else turns.push({ their: await turnOf(theirs), our: await turnOf(ours) });
    }
  } finally {
    await Promise.all([ours.stop(), theirs.stop()]);
  }
  const [ourTurns, theirTurns] = [turns.map(({ our }) => our), turns.map(({ their }) => their)];
  const ratios = turns.map(({ our, their }) => ({
    txPerSecond: our.txPerSecond / their.txPerSecond,
    cpuMsPerTx: our.cpuMsPerTx / their.cpuMsPerTx,
  }));
  return [summaryOf('this checkout', ourTurns), summaryOf(commit, theirTurns), summaryOf('ratio', ratios)];
}
