import type { AnyActorRef, AnyMachineSnapshot, AnyStateNode, AnyTransitionDefinition } from 'xstate';
import { requireNow } from '../../base/maybe-promise.js';
import { activeStatesOf, machineOf, parentOf } from '../xstate-internals.js';
import { isStep, metaOf } from './outline.js';
import { enterStep, type Trail, type TrailChange } from './trail.js';

/** The states that a machine is in after one microstep, and the transitions that led there. */
interface Microstep {
  readonly nodes: readonly AnyStateNode[];
  readonly context: unknown;
  readonly transitions: readonly AnyTransitionDefinition[];
}

interface Marker {
  readonly step: Trail;
  readonly path: readonly string[];
}

/** A running machine's part of the trail. */
interface Track {
  readonly holder: Marker;
  /** Whether the holder is a step made for this actor, which ends with it. */
  readonly ownsHolder: boolean;
  /** The steps that it is in, outer before inner. */
  readonly active: (Marker & { readonly node: AnyStateNode })[];
  nodes: readonly AnyStateNode[];
}

function initialNodes(node: AnyStateNode, nodes: AnyStateNode[] = []): AnyStateNode[] {
  nodes.push(node);
  if (node.type === 'parallel') for (const child of Object.values(node.states)) initialNodes(child, nodes);
  if (node.type === 'compound') for (const child of node.initial.target) initialNodes(child, nodes);
  return nodes;
}

/** A note only adorns the progress tree, so one that fails is left out. */
function noteOf(node: AnyStateNode, context: unknown): string | undefined {
  const { note } = metaOf(node);
  try {
    const text = note && requireNow(note(context), 'A note');
    return text === undefined ? undefined : String(text);
  } catch {
    return undefined;
  }
}

function reentersItself({ reenter, target, source }: AnyTransitionDefinition): boolean {
  return reenter && target?.includes(source) === true;
}

function isFailure({ eventType, meta }: AnyTransitionDefinition): boolean {
  const isError = typeof eventType === 'string' && eventType.startsWith('xstate.error.');
  return isError || (meta as { failed?: boolean } | undefined)?.failed === true;
}

/** Keeps a flow's trail from XState's inspection events, which, unlike `subscribe`, show every microstep. */
export class ProgressTracker {
  readonly #tracks = new Map<AnyActorRef, Track>();
  /** A child takes its first microsteps as it is made, before its parent's own microstep is reported. */
  readonly #unstarted = new Map<AnyActorRef, Microstep[]>();
  #changes: TrailChange[] = [];

  constructor(
    readonly trail: Trail,
    private readonly listener?: { step(change: TrailChange): void },
  ) {}

  /** The changes since the last call. */
  drain(): TrailChange[] {
    const changes = this.#changes;
    this.#changes = [];
    return changes;
  }

  created(actor: AnyActorRef): void {
    if (machineOf(actor)) this.#unstarted.set(actor, []);
  }

  started(actor: AnyActorRef): void {
    const early = this.#unstarted.get(actor);
    const machine = machineOf(actor);
    if (!early || !machine) return;
    this.#unstarted.delete(actor);
    const track = this.#track(actor, (parent, name) => this.#enter(parent, name));
    if (!track) return;
    const context: unknown = early[0]?.context ?? (actor.getSnapshot() as AnyMachineSnapshot).context;
    this.#advance(track, { nodes: initialNodes(machine.root), context, transitions: [] });
    for (const microstep of early) this.#advance(track, microstep);
  }

  /** Finds a restored machine's states in the trail, parents first. */
  restored(actor: AnyActorRef): void {
    this.#unstarted.delete(actor);
    const find = (parent: Marker, name: string): Marker => {
      const step = parent.step.steps.findLast((each) => each.name === name && each.status === 'current');
      return step ? { step, path: [...parent.path, name] } : this.#enter(parent, name);
    };
    const track = machineOf(actor) && this.#track(actor, find);
    if (!track) return;
    track.nodes = activeStatesOf(actor.getSnapshot() as AnyMachineSnapshot);
    for (const node of track.nodes.filter(isStep).sort((a, b) => a.order - b.order)) {
      const { step, path } = find(this.#around(track, node.parent), node.key);
      track.active.push({ step, path, node });
    }
  }

  microstep(actor: AnyActorRef, snapshot: AnyMachineSnapshot, transitions: readonly AnyTransitionDefinition[]): void {
    const microstep = { nodes: activeStatesOf(snapshot), context: snapshot.context as unknown, transitions };
    const track = this.#tracks.get(actor);
    if (track) this.#advance(track, microstep);
    else this.#unstarted.get(actor)?.push(microstep);
  }

  ended(actor: AnyActorRef, status: 'done' | 'failed'): void {
    this.#unstarted.delete(actor);
    const track = this.#tracks.get(actor);
    if (!track) return;
    this.#tracks.delete(actor);
    for (const marker of track.active.reverse()) this.#end(marker, status);
    if (track.ownsHolder) this.#end(track.holder, status);
  }

  /** Ends the flow's own step, and whatever was still under way. */
  finish(status: 'done' | 'failed'): void {
    this.#end({ step: this.trail, path: [] }, status);
  }

  #track(actor: AnyActorRef, stepFor: (parent: Marker, name: string) => Marker): Track | undefined {
    let holder: Marker = { step: this.trail, path: [] };
    let ownsHolder = false;
    const parentActor = parentOf(actor);
    if (parentActor) {
      const parent = this.#tracks.get(parentActor);
      if (!parent) return undefined;
      const invoker = parent.nodes.find((node) => node.invoke.some(({ id }) => id === actor.id));
      holder = invoker ? this.#around(parent, invoker) : (parent.active.at(-1) ?? parent.holder);
      ownsHolder = invoker?.invoke.length !== 1;
      if (ownsHolder) holder = stepFor(holder, `#${actor.id}`);
    }
    const track = { holder, ownsHolder, active: [], nodes: [] };
    this.#tracks.set(actor, track);
    return track;
  }

  /** The step of a state, or of the nearest state above it that is one. */
  #around(track: Track, from: AnyStateNode | undefined): Marker {
    for (let node = from; node; node = node.parent) {
      for (const marker of track.active) if (marker.node === node) return marker;
    }
    return track.holder;
  }

  #advance(track: Track, { nodes, context, transitions }: Microstep): void {
    if (nodes === track.nodes && !transitions[0]?.reenter) return;
    const { active } = track;
    const again = transitions.find(reentersItself)?.source;
    for (let index = active.length - 1; index >= 0; index--) {
      const marker = active[index] as (typeof active)[number];
      if (marker.node !== again && nodes.includes(marker.node)) continue;
      if (index === active.length - 1) active.pop();
      else active.splice(index, 1);
      this.#end(marker, transitions.some(isFailure) ? 'failed' : 'done');
    }
    const before = track.nodes;
    track.nodes = nodes;
    for (const node of nodes) {
      if ((node !== again && before.includes(node)) || !isStep(node)) continue;
      const { step, path } = this.#enter(this.#around(track, node.parent), node.key, noteOf(node, context));
      active.push({ step, path, node });
    }
  }

  #enter(parent: Marker, name: string, note?: string): Marker {
    const marker = { step: enterStep(parent.step, name, 'current', note), path: parent.path.concat(name) };
    this.#note({ path: marker.path, status: 'current', note });
    return marker;
  }

  #end({ step, path }: Marker, status: 'done' | 'failed'): void {
    if (step.status !== 'current') return;
    // What is still under way within a step that ends was cut short, as by a timeout.
    for (const inner of step.steps) {
      if (inner.status === 'current') this.#end({ step: inner, path: [...path, inner.name] }, 'failed');
    }
    step.status = status;
    this.#note({ path, status });
  }

  #note(change: TrailChange): void {
    this.#changes.push(change);
    this.listener?.step(change);
  }
}
