import type { AnyActorLogic, AnyActorScope, AnyStateNode } from 'xstate';
import { PartitureError } from '../../base/errors.js';
import { HoldError } from '../../machines/hold.js';
import { isMachine } from '../../machines/xstate-internals.js';
import type { Chart, Edge } from './chart.js';
import type { Traversal } from './path.js';
import type { NewActor, Walk } from './walker.js';

export const INJECTED_FAULT = 'INJECTED_FAULT';

/** What the transition for a function that threw takes, in a list of steps and in a protocol. */
const FAILURES = ['fails', 'failed'];

const MESSAGE = 'The model-based test made this fail.';

function isWithin(node: AnyStateNode | undefined, outer: AnyStateNode): boolean {
  return node !== undefined && (node === outer || isWithin(node.parent, outer));
}

/** The edges out of the state that runs a function: a step of that id, or a state of a protocol that enters that task. */
function edgesOf({ edges }: Chart, name: string): Edge[] {
  return edges.filter(({ source }) => source.id === name || source.entry.includes(name));
}

/** Whether a name is that of a function of a step or a task, which has an actor of that name to wait for its promise. */
function runsFunction(chart: Chart, name: string): boolean {
  const state = edgesOf(chart, name).find(({ on }) => FAILURES.includes(on))?.source;
  return state?.invoke.length === 0 && name in chart.machine.implementations.actors;
}

/** The moment before a step's function runs. It may throw instead, or hold its flow for a retry. */
export function beforeStep(traversal: Traversal, { chart, flow }: Walk, stateId: string): void {
  const own = edgesOf(chart, stateId);
  const name = `${stateId} of ${chart.name} on ${flow.party}`;
  const promiseEndings = chart.edges.filter(({ source, on }) => !source.parent && on.endsWith('.actor.*'));
  const due = traversal.moment([
    { description: `${name} throws`, aims: own.filter(({ on }) => FAILURES.includes(on)), kind: 'throw' },
    {
      description: `${name} is held, then retried`,
      aims: runsFunction(chart, stateId) ? promiseEndings : [],
      kind: 'hold',
    },
  ]);
  if (due?.kind === 'hold') throw new HoldError(MESSAGE, { code: INJECTED_FAULT });
  if (due) throw new PartitureError(INJECTED_FAULT, MESSAGE);
}

/** The transitions that could take a child's error: those of the state that starts it, or else of any wildcard. */
function takersOfError(edges: readonly Edge[], { id, src }: NewActor): Edge[] {
  const wildcards = edges.filter(({ on }) => on === 'xstate.error.actor.*');
  const choices = [
    edges.filter(({ on }) => on === `xstate.error.actor.${id}`),
    wildcards.filter(({ source }) => source.id === src),
  ];
  return choices.find((takers) => takers.length > 0) ?? (id === '_failed' ? [] : wildcards);
}

function failing({ id, logic }: NewActor, chart: Chart): object {
  const fail = (): never => {
    throw new PartitureError(INJECTED_FAULT, MESSAGE);
  };
  if (!runsFunction(chart, id)) return { getInitialSnapshot: fail };
  // The step's function is under way by now, and a step never ends before its function has.
  return {
    getInitialSnapshot: (scope: AnyActorScope, { work }: { work: () => Promise<unknown> }): unknown =>
      (logic as AnyActorLogic).getInitialSnapshot(scope, { work: () => work().then(fail, fail) }),
  };
}

/** The moment when a machine starts a child. The child may fail instead, or never answer. */
export function beforeChild(traversal: Traversal, { chart, flow }: Walk, child: NewActor): void {
  const name = `${child.id} of ${chart.name} on ${flow.party}`;
  const invoker = chart.edges.find(({ source }) => source.invoke.some(({ id }) => id === child.id))?.source;
  const timeouts = chart.edges.filter(({ source, on }) => on.startsWith('xstate.after.') && isWithin(invoker, source));
  const stalls = { start: (): void => undefined };
  const due = traversal.moment([
    { description: `${name} fails`, aims: takersOfError(chart.edges, child), kind: 'fail' },
    { description: `${name} never answers`, aims: isMachine(child.logic) ? [] : timeouts, kind: 'stall' },
  ]);
  if (due)
    child.logic = Object.assign(
      Object.create(child.logic) as object,
      due.kind === 'fail' ? failing(child, chart) : stalls,
    );
}
