import type { Instant } from '../../base/instant.js';
import { inPlainWords, type Outline } from './outline.js';
import { applyChange, findStep, isActorStep, type Trail, type TrailChange } from './trail.js';

export type StepStatus = 'pending' | 'current' | 'done' | 'skipped' | 'failed';

/** A flow, or one of its steps, with the steps within it. */
export interface ProgressTree {
  readonly name: string;
  readonly description: string;
  readonly status: StepStatus;
  /** Such as `2 of 5`. */
  readonly note?: string;
  readonly steps: readonly ProgressTree[];
}

/** One step's change of status. */
export interface ProgressEvent {
  /** The names of the steps around it, and its own. Empty for the flow itself. */
  readonly path: readonly string[];
  readonly description: string;
  readonly status: Exclude<StepStatus, 'pending'>;
  readonly note?: string;
  /** When the change was committed. */
  readonly at: Instant;
  /** The whole tree just after the change. */
  readonly tree: ProgressTree;
}

function outlineWithin(parent: Outline, name: string): Outline {
  const known = parent.steps.find((step) => step.name === name);
  if (known) return known;
  const steps = isActorStep(name) ? (parent.each ?? []) : [];
  return { name, description: isActorStep(name) ? name : inPlainWords(name), optional: true, steps };
}

function unvisited({ name, description, steps }: Outline, status: 'pending' | 'skipped'): ProgressTree {
  const within = status === 'pending' ? steps.filter((step) => !step.optional) : [];
  return { name, description, status, steps: within.map((step) => unvisited(step, status)) };
}

export function progressTree(outline: Outline, trail: Trail): ProgressTree {
  if (trail.status === 'skipped') return unvisited(outline, 'skipped');
  const visited = new Map(trail.steps.map((step) => [step.name, step]));
  const latest = outline.steps.findLastIndex((step) => visited.has(step.name));
  const planned = outline.steps.flatMap((step, index) => {
    const own = visited.get(step.name);
    visited.delete(step.name);
    if (own) return progressTree(step, own);
    return step.optional ? [] : unvisited(step, index < latest || trail.status !== 'current' ? 'skipped' : 'pending');
  });
  const others = [...visited.values()].map((step) => progressTree(outlineWithin(outline, step.name), step));
  const { name, description } = outline;
  const note = trail.note === undefined ? {} : { note: trail.note };
  return { name, description, status: trail.status, ...note, steps: [...planned, ...others] };
}

/** The steps that a change passes over: those before a step that begins, or left within a step that ends. */
function skippedBy(outline: Outline, trail: Trail, { path, status }: TrailChange): TrailChange[] {
  const parentPath = status === 'current' ? path.slice(0, -1) : path;
  const { steps } = parentPath.reduce(outlineWithin, outline);
  const end = status === 'current' ? steps.findIndex((step) => step.name === path.at(-1)) : steps.length;
  const seen = findStep(trail, parentPath)?.steps ?? [];
  return steps
    .slice(0, Math.max(end, 0))
    .filter((step) => !step.optional && !seen.some(({ name }) => name === step.name))
    .map((step) => ({ path: [...parentPath, step.name], status: 'skipped' }));
}

/** Applies a change to a follower's own copy of the trail, and yields what it means. */
export function* progressEvents(
  outline: Outline,
  trail: Trail,
  next: TrailChange,
  at: Instant,
): Iterable<ProgressEvent> {
  for (const change of [...skippedBy(outline, trail, next), next]) {
    applyChange(trail, change);
    const { path, status } = change;
    const { description } = path.reduce(outlineWithin, outline);
    yield { path, description, status, note: findStep(trail, path)?.note, at, tree: progressTree(outline, trail) };
  }
}
