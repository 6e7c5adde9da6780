import type { AnyStateNode } from 'xstate';
import { PartitureError } from '../../ledger/errors.js';
import { HoldError } from '../../machines/hold.js';
import { isMachine } from '../../machines/progress/outline.js';
import type { Edge } from './chart.js';
import type { Course } from './path.js';
import type { NewActor, Walk } from './walker.js';

export const INJECTED_FAULT = 'INJECTED_FAULT';

const MESSAGE = 'The model-based test made this fail.';

function isWithin(node: AnyStateNode | undefined, outer: AnyStateNode): boolean {
  return node !== undefined && (node === outer || isWithin(node.parent, outer));
}

/** The moment before a step's function runs. It may throw instead, or hold its flow for a retry. */
export function beforeStep(course: Course, { chart, flow }: Walk, stateId: string): void {
  const own = chart.edges.filter(({ source }) => source.id === stateId);
  const name = `${stateId} of ${chart.name} on ${flow.party}`;
  const runsFunction = stateId in chart.machine.implementations.actors && own[0]?.source.invoke.length === 0;
  const promiseEndings = chart.edges.filter(({ source, on }) => !source.parent && on.endsWith('.actor.*'));
  const due = course.moment([
    { description: `${name} throws`, aims: own.filter(({ on }) => on === 'fails'), kind: 'throw' },
    { description: `${name} is held, then retried`, aims: runsFunction ? promiseEndings : [], kind: 'hold' },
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

/** The moment when a machine starts a child. The child may fail instead, or never answer. */
export function beforeChild(course: Course, { chart, flow }: Walk, child: NewActor): void {
  const name = `${child.id} of ${chart.name} on ${flow.party}`;
  const invoker = chart.edges.find(({ source }) => source.invoke.some(({ id }) => id === child.id))?.source;
  const timeouts = chart.edges.filter(({ source, on }) => on.startsWith('xstate.after.') && isWithin(invoker, source));
  const fails = {
    getInitialSnapshot(): never {
      throw new PartitureError(INJECTED_FAULT, MESSAGE);
    },
  };
  const stalls = { start: (): void => undefined };
  const due = course.moment([
    { description: `${name} fails`, aims: takersOfError(chart.edges, child), kind: 'fail' },
    { description: `${name} never answers`, aims: isMachine(child.logic) ? [] : timeouts, kind: 'stall' },
  ]);
  if (due) child.logic = Object.assign(Object.create(child.logic) as object, due.kind === 'fail' ? fails : stalls);
}
