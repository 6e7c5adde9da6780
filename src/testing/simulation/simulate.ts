import { createHash } from 'node:crypto';
import { z } from 'zod';
import { defined } from '../../base/assert.js';
import { PartitureError, quote } from '../../base/errors.js';
import { parseNow } from '../../base/schema.js';
import { printable } from '../../machines/progress/format.js';
import { eventSchema } from '../events.js';
import {
  drawnFaults,
  FAULT_KINDS,
  faultSchema,
  listedFaults,
  LOSS_KINDS,
  shorten,
  type Fault,
  type FaultKind,
} from './faults.js';
import { Run } from './run.js';
import type { BrokenRule, Workload } from './workload.js';

export interface SimulationOptions {
  /** A run's seed picks one of them, so a replay needs the same list. */
  readonly workloads: readonly Workload[];
  /** The seed of the first run; each later run has the next number. Default: 1. */
  readonly seed?: number;
  /** Default: 1. */
  readonly runs?: number;
  /** The kinds of fault that the seed may draw. Default: all that destroy nothing. */
  readonly kinds?: readonly FaultKind[];
  /** Adds the kinds `old-copy`, `database-lost` and `never-returns`. */
  readonly losses?: boolean;
  /** Exactly these faults, in place of those that the seed would draw. */
  readonly faults?: readonly Fault[];
  /** Gets a line, with its time in seconds, for each fault, message, recorded transaction and flow that ends. */
  readonly trace?: (line: string) => void;
  /** With this, a violation does not end the simulation. */
  readonly onViolation?: (violation: Violation) => void;
}

/** A run that broke a rule, with the fewest faults that were found to break it again. */
export interface Violation {
  readonly seed: number;
  readonly workload: string;
  /** A built-in rule, or the name of one of the workload's invariants. */
  readonly rule: string;
  readonly faults: readonly Fault[];
  /** All of this as text, with what happened. */
  readonly message: string;
  /** What was thrown, with its stack, if an error broke the rule. */
  readonly cause?: unknown;
}

export interface SimulationReport {
  readonly runs: number;
  /** Distinct final transactions. */
  readonly transactions: number;
  readonly faults: number;
  readonly violations: number;
  /** A hash over the frames and commits of all runs. The same code and options give the same one in any process. */
  readonly digest: string;
}

const callable = z.custom((value) => typeof value === 'function', 'expected a function');

const optionsSchema = z.strictObject({
  workloads: z
    .array(
      z.looseObject({
        name: z.string(),
        parties: z.array(z.string()).min(1),
        act: callable,
        actions: z.int().positive().optional(),
        upgrades: z.array(z.array(z.unknown(), 'expected a list of apps')).optional(),
        events: z.array(eventSchema).optional(),
      }),
    )
    .min(1),
  seed: z.int().nonnegative().default(1),
  runs: z.int().positive().default(1),
  kinds: z.array(z.enum([...FAULT_KINDS, ...LOSS_KINDS])).default([...FAULT_KINDS]),
  losses: z.boolean().default(false),
  faults: z.array(faultSchema).optional(),
  trace: callable.optional(),
  onViolation: callable.optional(),
});

/** A fault of a party that is not there would never strike, and the replay would pass. */
function checkParties(faults: readonly Fault[], { name, parties, notaries = ['Notary'] }: Workload): void {
  const names = [...parties, ...notaries.map((each) => (typeof each === 'string' ? each : each.name))];
  const stranger = faults.find(({ party }) => !names.includes(party));
  if (!stranger) return;
  const message = `A fault names ${quote(stranger.party)}, but the workload ${name} has ${names.join(', ')}.`;
  throw new PartitureError('ARGUMENT_INVALID', `${message} Replay it with the same workloads and seed.`);
}

async function explain(
  seed: number,
  workload: Workload,
  struck: readonly Fault[],
  first: BrokenRule,
): Promise<Violation> {
  const { rule } = first;
  let broken = first;
  const faults = await shorten(struck, async (fewer) => {
    const outcome = await new Run(seed, workload, listedFaults(fewer)).play();
    if (outcome.broken?.rule !== rule) return undefined;
    broken = outcome.broken;
    return outcome.faults;
  });
  const needed =
    faults.length === 0 ? 'It fails without any fault' : `${faults.length} of its ${struck.length} faults are enough`;
  const lines = [
    `Seed ${seed} of the workload ${workload.name} breaks the rule "${rule}". ${broken.message}`,
    `${needed}. Replay it with:`,
    `  seed: ${seed}, faults: ${JSON.stringify(faults)}`,
  ];
  const message = lines.map((line) => printable(line)).join('\n');
  return { seed, workload: workload.name, rule, faults, message, cause: broken.cause };
}

/**
 * Runs workloads on real nodes while messages, clocks, databases and processes fail, all as a seed decides. Rejects with
 * `SIMULATION_FAILED`, the seed and a shortened list of faults if a run is ever unsafe, or does not end in agreement.
 *
 * @example
 * const act = ({ dice, run }: Scene) => run('Acme', sendYo, { to: [dice.pick(['Bolt', 'Cove'])] });
 * await simulate({ runs: 100, workloads: [{ name: 'yo', parties: ['Acme', 'Bolt', 'Cove'], apps: [yo], act }] });
 */
export async function simulate(options: SimulationOptions): Promise<SimulationReport> {
  const { workloads, trace, onViolation } = options;
  const subject = { name: 'options', code: 'ARGUMENT_INVALID' };
  const { seed: firstSeed, runs, kinds, losses, faults: listed } = parseNow(optionsSchema, options, subject);
  const hash = createHash('sha256');
  const totals = { runs, transactions: 0, faults: 0, violations: 0 };
  for (let seed = firstSeed; seed < firstSeed + runs; seed++) {
    const workload = defined(workloads[seed % workloads.length], "a seed's workload");
    if (listed) checkParties(listed, workload);
    const source = listed
      ? listedFaults(listed)
      : drawnFaults(seed, losses ? [...new Set([...kinds, ...LOSS_KINDS])] : kinds);
    const { transactions, faults, digest, broken } = await new Run(seed, workload, source, trace).play();
    hash.update(digest);
    totals.transactions += transactions;
    totals.faults += faults.length;
    if (!broken) continue;
    totals.violations++;
    const violation = await explain(seed, workload, faults, broken);
    if (onViolation) onViolation(violation);
    else {
      const details = { seed, rule: violation.rule, faults: violation.faults.map((fault) => ({ ...fault })) };
      throw new PartitureError('SIMULATION_FAILED', violation.message, { details, cause: violation.cause });
    }
  }
  return { ...totals, digest: hash.digest('hex') };
}
