import { applyChange, emptyTrail, type Trail } from '../../../machines/progress/trail.js';
import type { HistoryEntry, HistoryTurn } from '../../../node/history/reader.js';

/** A place where the history slider stops: just after an entry, or else at the end of a turn. */
export interface Moment {
  /** Names the moment in links. It stays the same as the flow goes on. */
  readonly id: string;
  readonly atMs: number;
  readonly turn: HistoryTurn;
  readonly entry?: HistoryEntry;
}

export interface Timing {
  readonly fromMs: number;
  readonly toMs?: number;
}

/** A flow's progress at one moment. */
export interface Frame {
  readonly trail: Trail;
  /** The latest run of each step, by {@link keyOf} its path. */
  readonly timings: ReadonlyMap<string, Timing>;
}

export function keyOf(path: readonly string[]): string {
  return JSON.stringify(path);
}

/** Entries are changes, so where the first turns are gone, the story begins at the end of one that has a whole trail. */
function replayable(turns: readonly HistoryTurn[]): readonly HistoryTurn[] {
  const at = turns.findIndex(({ number, trail }) => number === 1 || trail);
  const first = turns[at];
  return first ? [first.number === 1 ? first : { ...first, entries: [] }, ...turns.slice(at + 1)] : [];
}

/** Oldest first. A step's end is no stop, since the next moment shows it. */
export function momentsOf(turns: readonly HistoryTurn[]): Moment[] {
  return replayable(turns).flatMap((turn) => [
    ...turn.entries.flatMap((entry, index) => {
      const isStop = entry.kind !== 'step' || (entry.path.length > 0 && ['current', 'failed'].includes(entry.status));
      return isStop ? { id: `${turn.number}.${index}`, atMs: entry.atMs, turn, entry } : [];
    }),
    { id: String(turn.number), atMs: turn.endedAtMs, turn },
  ]);
}

/** The flow as it was at a moment, or else after its last turn. */
export function frameAt(turns: readonly HistoryTurn[], moment?: Moment): Frame {
  let trail = emptyTrail();
  const timings = new Map<string, Timing>();
  for (const turn of replayable(turns)) {
    for (const entry of turn.entries) {
      if (entry.kind === 'step') {
        applyChange(trail, entry);
        const key = keyOf(entry.path);
        const begun = timings.get(key);
        if (entry.status === 'current') timings.set(key, { fromMs: entry.atMs });
        else if (entry.status === 'skipped') timings.delete(key);
        else if (begun) timings.set(key, { ...begun, toMs: entry.atMs });
      }
      if (entry === moment?.entry) return { trail, timings };
    }
    if (turn.trail) trail = structuredClone(turn.trail);
    if (turn.number === moment?.turn.number) break;
  }
  return { trail, timings };
}

/** A flow that has completed has no active step to lead the eye, so its first levels are shown. */
const LEVELS_OF_COMPLETED = 2;

/** Whether the steps within a step are shown, unless the user says otherwise. */
export function opensByItself(status: string | undefined, path: readonly string[], isCompleted: boolean): boolean {
  if (status === 'current' || status === 'failed') return true;
  return isCompleted && status === 'done' && path.length <= LEVELS_OF_COMPLETED;
}

const URGENCY = ['current', 'failed', 'done', 'skipped'] as const;

/** The status of the state at a path of the chart, where `*` stands for all actors that run side by side. */
export function statusAt(trail: Trail, path: readonly string[]): Trail['status'] | undefined {
  const matches = (name: string) => (step: Trail) => (name === '*' ? step.name.startsWith('#') : step.name === name);
  const found = path.reduce((parents, name) => parents.flatMap(({ steps }) => steps.filter(matches(name))), [trail]);
  return URGENCY.find((status) => found.some((step) => step.status === status));
}
