import { jsonText } from '../../base/json.js';

/** What a flow has been through: the steps that it entered, in order, nested as they ran. */
export interface Trail {
  readonly name: string;
  status: 'current' | 'done' | 'failed' | 'skipped';
  readonly note?: string;
  readonly steps: Trail[];
}

/** One change to a trail. */
export interface TrailChange {
  readonly path: readonly string[];
  readonly status: Trail['status'];
  readonly note?: string;
}

/** Actors that run side by side can be thousands; only so many that ended well stay in the trail. */
const KEPT_SIDE_BY_SIDE = 32;

export function emptyTrail(): Trail {
  return { name: '', status: 'current', steps: [] };
}

export function findStep(trail: Trail | undefined, path: readonly string[]): Trail | undefined {
  return path.reduce((parent, name) => parent?.steps.findLast((step) => step.name === name), trail);
}

/** The name in the trail of an actor that runs beside others. */
export function isActorStep(name: string): boolean {
  return name.startsWith('#');
}

/** A step that is entered again, as in a loop, replaces its earlier self and the ended steps after it. */
export function enterStep(parent: Trail, name: string, status: Trail['status'], note?: string): Trail {
  const { steps } = parent;
  const earlier = steps.findIndex((step) => step.name === name);
  if (earlier >= 0) steps.push(...steps.splice(earlier).filter((step, at) => at > 0 && step.status === 'current'));
  if (steps.length >= KEPT_SIDE_BY_SIDE && isActorStep(name)) {
    const oldest = steps.findIndex((step) => step.status === 'done' && isActorStep(step.name));
    if (oldest >= 0) steps.splice(oldest, 1);
  }
  const step: Trail = { name, status, note, steps: [] };
  steps.push(step);
  return step;
}

export function applyChange(trail: Trail, { path, status, note }: TrailChange): void {
  const name = path.at(-1);
  const parent = findStep(trail, path.slice(0, -1));
  if (name !== undefined && (status === 'current' || status === 'skipped')) {
    if (parent) enterStep(parent, name, status, note);
    return;
  }
  const step = findStep(trail, path);
  if (step) step.status = status;
}

/** The changes that lead from an empty trail to this one. */
export function changesTo(trail: Trail, path: readonly string[] = []): TrailChange[] {
  return trail.steps.flatMap((step): TrailChange[] => {
    const own = [...path, step.name];
    const ended = step.status === 'current' ? [] : [{ path: own, status: step.status }];
    return [{ path: own, status: 'current', note: step.note }, ...changesTo(step, own), ...ended];
  });
}

/** The path of the innermost of the latest steps with a status. */
export function pathAt(trail: Trail, status: Trail['status']): string[] {
  const step = trail.steps.findLast((each) => each.status === status);
  return step ? [step.name, ...pathAt(step, status)] : [];
}

/** A step is stored as `[name, status, steps, note]`, or as its name alone if it is done and has no more to say. */
type StoredStep = string | [string, Trail['status'], StoredStep[], string?];

function store({ name, status, steps, note }: Trail): string {
  if (status === 'done' && steps.length === 0 && note === undefined) return jsonText(name);
  let within = '';
  for (const inner of steps) within += within === '' ? store(inner) : `,${store(inner)}`;
  return `[${jsonText(name)},"${status}",[${within}]${note === undefined ? '' : `,${jsonText(String(note))}`}]`;
}

function load(stored: StoredStep): Trail {
  if (typeof stored === 'string') return { name: stored, status: 'done', steps: [] };
  return { name: stored[0], status: stored[1], steps: stored[2].map(load), note: stored[3] };
}

export function encodeTrail(trail: Trail): string {
  return store(trail);
}

export function decodeTrail(text: string): Trail {
  return load(JSON.parse(text) as StoredStep);
}
