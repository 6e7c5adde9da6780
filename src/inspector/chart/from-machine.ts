import type { AnyStateMachine, AnyStateNode, AnyTransitionDefinition } from 'xstate';
import { inPlainWords, isStep, metaOf, outlineOf } from '../../machines/progress/outline.js';
import { isMachine, logicOf } from '../../machines/xstate-internals.js';
import { awaitedBy } from '../../machines/effects/events.js';
import { machineMetaOf } from '../../machines/machine-meta.js';
import type { ChartNode } from './chart.js';
import { chartFrom, endOf, Vertex, type Arrow } from './graph.js';

/** One invocation of a machine, and where its states are drawn. */
interface Scope {
  readonly parent: Vertex;
  readonly path: readonly string[];
  /** The machines that invoke it, and itself. One that invokes itself is not drawn again. */
  readonly above: readonly AnyStateMachine[];
  readonly vertices: Map<AnyStateNode, Vertex>;
  /** Where the machine's final states lead. */
  readonly exit: () => Vertex;
}

type Transition = Pick<AnyTransitionDefinition, 'target' | 'guard'> & { readonly eventType: string };

function isCompiled({ machine }: AnyStateNode): boolean {
  return '_done' in machine.root.states && '_failed' in machine.root.states;
}

/** A built-in chart. Its states are all worth drawing, though most are too brief to be steps of a flow's progress. */
function isProtocol({ machine }: AnyStateNode): boolean {
  return machineMetaOf(machine).version !== undefined;
}

function childrenOf(node: AnyStateNode): AnyStateNode[] {
  return Object.values(node.states);
}

function labelOf({ eventType, guard }: Transition): string | undefined {
  const [, delay] = /^xstate\.after\.([^.]+)/.exec(eventType) ?? [];
  const after = delay && `after ${/^\d+$/.test(delay) ? `${Number(delay) / 1000} s` : delay}`;
  const event = after ?? /^xstate\.(done|error|snapshot)\./.exec(eventType)?.[1] ?? eventType;
  const name = typeof guard === 'string' ? guard : (guard as { type?: string } | undefined)?.type;
  const parts = [event === 'done' ? '' : event, guard ? `[${name ?? 'if'}]` : ''];
  return parts.filter(Boolean).join(' ') || undefined;
}

/** Every compiled step has the same way to its error handler, which is drawn once, from the frame around them all. */
function waysOut(node: AnyStateNode): (Omit<Arrow, 'to'> & { target: AnyStateNode })[] {
  const transitions = [...[...node.transitions.values()].flat(), ...(node.always ?? [])] as Transition[];
  const ways = transitions.flatMap((transition) => (transition.target ?? []).map((target) => ({ target, transition })));
  if (!isCompiled(node)) {
    return ways.map(({ target, transition }) => ({
      target,
      label: labelOf(transition),
      isError:
        transition.eventType.startsWith('xstate.error.') || (isProtocol(node) && target.key === 'failed') || undefined,
    }));
  }
  const usual = ways.filter(({ target }) => target.key !== '_failed' && target.key !== '_catch');
  if (node.key !== '_test') return usual.slice(0, 1).map(({ target }) => ({ target }));
  const labels = 'then' in (node.parent?.states ?? {}) ? ['yes', 'no'] : ['repeat', 'done'];
  return usual.map(({ target }, index) => ({ target, label: labels[index] }));
}

function drawMachine(machine: AnyStateMachine, entrance: Vertex, around: Omit<Scope, 'vertices'>): void {
  const scope = { ...around, above: [...around.above, machine], vertices: new Map<AnyStateNode, Vertex>() };
  const sources = new Map<AnyStateNode, Vertex>([[machine.root, scope.parent]]);
  drawChildren(machine.root, entrance, scope, sources);
  for (const [node, source] of sources) {
    for (const { target, ...rest } of waysOut(node)) {
      const to = scope.vertices.get(target);
      if (to) source.arrows.push({ ...rest, to });
    }
  }
}

function startOf(parent: Vertex): Vertex {
  return new Vertex(parent, { kind: 'start', label: '' });
}

function hasSteps(node: AnyStateNode): boolean {
  return isStep(node) || childrenOf(node).some(hasSteps);
}

function drawChildren(node: AnyStateNode, entrance: Vertex, scope: Scope, sources: Map<AnyStateNode, Vertex>): void {
  const handler = isCompiled(node) ? node.states._catch : undefined;
  const frame = handler && hasSteps(handler) ? new Vertex(scope.parent, { kind: 'frame', label: 'Try' }) : undefined;
  for (const child of childrenOf(node))
    drawState(child, frame && child !== handler ? { ...scope, parent: frame } : scope, sources);
  const first = node.type === 'compound' && scope.vertices.get(node.initial.target[0] as AnyStateNode);
  if (first) (frame ? startOf(frame) : entrance).arrows.push({ to: first });
  if (!frame || !handler) return;
  entrance.arrows.push({ to: frame });
  frame.arrows.push({ to: scope.vertices.get(handler) as Vertex, label: 'on error', isError: true });
}

function lookOf(node: AnyStateNode, path: readonly string[], logics: readonly unknown[]): Vertex['look'] {
  const label = node.description ?? inPlainWords(node.key);
  if (isCompiled(node) && node.key === '_test') return { kind: 'choice', label: '' };
  if (node.type === 'history') return { kind: 'final', label, detail: 'history' };
  if (isProtocol(node) && node.type === 'final') return undefined;
  if (isProtocol(node) && node.key === 'failed') return { kind: 'final', label };
  if (isProtocol(node) && node.type === 'atomic' && !isStep(node)) return { kind: 'state', label };
  if (node.type === 'final' && !node.key.startsWith('_')) return { kind: 'final', label };
  if (!isStep(node)) return undefined;
  const event = logics.map(awaitedBy).find(Boolean)?.type;
  const machine = logics.length === 1 ? logics.find(isMachine) : undefined;
  const sideBySide = node.type === 'parallel' || metaOf(node).each !== undefined ? 'side by side' : undefined;
  const invoked = machine && machine.id !== '(machine)' && inPlainWords(machine.id) !== label ? machine.id : undefined;
  const optional = (node.meta as { isConditional?: boolean } | undefined)?.isConditional;
  const detail = sideBySide ?? (event ? `waits for ${event}` : invoked);
  return { kind: 'state', label, detail, path: [...path, node.key], optional: optional || undefined };
}

function drawState(node: AnyStateNode, around: Scope, sources: Map<AnyStateNode, Vertex>): void {
  const { each } = metaOf(node);
  const actors = [...node.invoke, ...(each === undefined ? [] : [{ id: '*', src: each }])].map(({ id, src }) => ({
    id,
    logic: typeof src === 'string' ? logicOf(node.machine, src) : src,
  }));
  const logics = actors.map(({ logic }) => logic);
  const vertex = new Vertex(around.parent, lookOf(node, around.path, logics));
  const isGroup = vertex.look?.kind === 'state';
  const scope = isGroup ? { ...around, parent: vertex, path: [...around.path, node.key] } : around;
  const entrance = isGroup ? startOf(vertex) : vertex;
  around.vertices.set(node, vertex);
  sources.set(node, vertex);
  if (node.type === 'final' && !node.parent?.parent && !vertex.look) vertex.arrows.push({ to: around.exit() });
  drawChildren(node, entrance, scope, sources);
  const after = isGroup ? undefined : new Vertex(around.parent);
  for (const { id, logic } of actors) {
    if (!isMachine(logic) || scope.above.includes(logic) || outlineOf(id, logic).steps.length === 0) continue;
    const path = id === '*' ? [...scope.path, id] : scope.path;
    if (actors.length > 1) {
      const look = { kind: 'state', label: inPlainWords(id), path: [...path, `#${id}`] } as const;
      const parent = new Vertex(scope.parent, look);
      drawMachine(logic, startOf(parent), { ...scope, parent, path: look.path, exit: () => endOf(parent) });
      continue;
    }
    // The steps of a hidden state's machine stand in its place, so what follows the state follows them.
    if (after) sources.set(node, after);
    drawMachine(logic, entrance, { ...scope, path, exit: () => after ?? endOf(vertex) });
  }
}

/** A machine and those that it invokes, without the states that only serve the compiler of steps. */
export function chartOf(machine: AnyStateMachine): ChartNode {
  const root = new Vertex(undefined, { kind: 'state', label: machine.id, path: [] });
  drawMachine(machine, startOf(root), { parent: root, path: [], above: [], exit: () => endOf(root) });
  if (isCompiled(machine.root))
    root.arrows.push({ to: new Vertex(root, { kind: 'final', label: 'Failed' }), label: 'on error', isError: true });
  return chartFrom(root);
}
