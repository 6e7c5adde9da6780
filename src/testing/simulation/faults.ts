import { z } from 'zod';
import { diceFor } from './dice.js';

export const FAULT_KINDS = [
  'failed-commit',
  'unconfirmed-commit',
  'crash-before',
  'crash-after',
  'slow-storage',
  'failing-storage',
  'loss',
  'duplication',
  'delay',
  'partition',
  'skew',
  'clock-step',
  'kill',
  'lie',
  'upgrade',
] as const;

/** The faults that destroy something: a database put back from an old copy, one that is lost, a peer that never returns. */
export const LOSS_KINDS = ['old-copy', 'database-lost', 'never-returns'] as const;

export type FaultKind = (typeof FAULT_KINDS)[number] | (typeof LOSS_KINDS)[number];

export function isLoss(kind: FaultKind): boolean {
  return LOSS_KINDS.some((each) => each === kind);
}

/** One thing that goes wrong. It is tied to a commit, not to a time, so that it strikes while there is work to spoil. */
export interface Fault {
  readonly kind: FaultKind;
  /** As the workload names it. */
  readonly party: string;
  /** It begins at this commit of the party's node, counted from 1 after the setup. */
  readonly commit: number;
  /** How long it lasts, or how long a crashed node stays down. */
  readonly forMs?: number;
  /** How far a skewed or stepped clock is ahead. */
  readonly byMs?: number;
}

export const faultSchema: z.ZodType<Fault, Fault> = z.strictObject({
  kind: z.enum([...FAULT_KINDS, ...LOSS_KINDS]),
  party: z.string(),
  commit: z.int().positive(),
  forMs: z.int().nonnegative().optional(),
  byMs: z.int().optional(),
});

/** Says which fault, if any, begins at a commit. */
export type FaultSource = (party: string, commit: number) => Fault | undefined;

const MOMENTARY: readonly FaultKind[] = ['failed-commit', 'unconfirmed-commit', 'kill'];

/** Within one exchange, past a resend, past a flow's leaving memory, and past a participant's asking the notary. */
const SPANS_MS = [100, 3_000, 12_000, 90_000];
/** An hour, two days, past the default retention, and a year. */
const STEPS_MS = [1, 48, 1_000, 8_760].map((hours) => hours * 3_600_000);
const MOST_FAULTS = 40;
const MOST_LOSSES = 2;

/** Each run draws from some of the kinds only: a few that strike often meet each other more than all that strike rarely. */
function drawnMishaps(seed: number, allowed: readonly FaultKind[]): FaultSource {
  const dice = diceFor(seed, 'faults');
  const kinds = dice.shuffle(allowed).slice(0, dice.int(2, allowed.length));
  const rate = dice.pick([0.04, 0.1, 0.2, 0.35]);
  let drawn = 0;
  return (party, commit) => {
    if (kinds.length === 0 || !dice.chance(rate) || ++drawn > MOST_FAULTS) return undefined;
    const fault = { kind: dice.pick(kinds), party, commit };
    if (MOMENTARY.includes(fault.kind)) return fault;
    const forMs = dice.int(1, dice.pick(SPANS_MS));
    if (fault.kind === 'clock-step') return { ...fault, forMs, byMs: dice.pick([-1, 1]) * dice.pick(STEPS_MS) };
    if (fault.kind !== 'skew') return { ...fault, forMs };
    return { ...fault, forMs, byMs: dice.pick([-1, 1]) * dice.int(1, dice.pick(SPANS_MS)) };
  };
}

/** Half of the runs have no loss, since only those can be held to full agreement. */
function drawnLosses(seed: number, kinds: readonly FaultKind[]): FaultSource {
  const dice = diceFor(seed, 'losses');
  let left = kinds.length > 0 && dice.chance(0.5) ? dice.int(1, MOST_LOSSES) : 0;
  return (party, commit) => {
    if (left === 0 || !dice.chance(0.06)) return undefined;
    left--;
    return { kind: dice.pick(kinds), party, commit, forMs: dice.int(1, dice.pick(SPANS_MS)) };
  };
}

function drawnUpgrades(seed: number): FaultSource {
  const dice = diceFor(seed, 'upgrades');
  const rate = dice.pick([0.05, 0.15, 0.4]);
  return (party, commit) =>
    dice.chance(rate) ? { kind: 'upgrade', party, commit, forMs: dice.int(1, dice.pick(SPANS_MS)) } : undefined;
}

export function drawnFaults(seed: number, allowed: readonly FaultKind[]): FaultSource {
  const upgrades = allowed.includes('upgrade') ? drawnUpgrades(seed) : undefined;
  const losses = drawnLosses(seed, allowed.filter(isLoss));
  const mishaps = drawnMishaps(
    seed,
    allowed.filter((kind) => !isLoss(kind) && kind !== 'upgrade'),
  );
  return (party, commit) => losses(party, commit) ?? mishaps(party, commit) ?? upgrades?.(party, commit);
}

export function listedFaults(faults: readonly Fault[]): FaultSource {
  return (party, commit) => faults.find((fault) => fault.party === party && fault.commit === commit);
}

/** Leaves out ever smaller stretches of a list for as long as what is left still fails. */
export async function shorten(
  faults: readonly Fault[],
  /** Gives the faults that struck, if the run failed in the same way. */
  failing: (faults: readonly Fault[]) => Promise<readonly Fault[] | undefined>,
): Promise<readonly Fault[]> {
  let shortest = faults;
  for (let size = faults.length; size >= 1;) {
    const before = shortest.length;
    for (let start = shortest.length - size; start > -size && shortest.length > 0; start -= size) {
      const rest = shortest.filter((_, index) => index < start || index >= start + size);
      if (rest.length < shortest.length) shortest = (await failing(rest)) ?? shortest;
    }
    if (size > 1 || shortest.length === before) size = Math.floor(size / 2);
  }
  return shortest;
}
