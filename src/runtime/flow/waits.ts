import type { AnyActorRef } from 'xstate';
import { PartitureError } from '../../base/errors.js';
import { merged } from '../../base/merged.js';
import type { RunningEffect, Wait } from '../../machines/host.js';
import type { FlowStatus } from '../rows.js';
import type { ActorTree } from '../xstate/actor-tree.js';

// What a flow's running machines wait for, as their effects and timers tell it.

export type Effects = ReadonlyMap<AnyActorRef, RunningEffect>;

const MAX_LISTED_WAITS = 32;
/** Just before the year 10000. An instant cannot name a later time, and such a wait has no end worth showing. */
const LATEST_SHOWN_MS = 2.5e14;

/** The waits of running machines, as an operator is shown them. */
export function listWaits(tree: ActorTree, effects: Effects): Wait[] {
  return [...effects].slice(0, MAX_LISTED_WAITS).map(([actor, { subject, sinceMs }]) => {
    const dueMs = tree.timers.nextDueMs(actor);
    return merged(subject, {
      since: new Date(sinceMs).toISOString(),
      until: dueMs === undefined || dueMs > LATEST_SHOWN_MS ? undefined : new Date(dueMs).toISOString(),
    });
  });
}

export function waitsFor(kind: Wait['for'], effects: Effects): boolean {
  for (const { subject } of effects.values()) if (subject.for === kind) return true;
  return false;
}

export function waitsOnlyForCalls(effects: Effects): boolean {
  for (const { subject } of effects.values()) if (subject.for !== 'call') return false;
  return true;
}

/** Whether code of the flow is under way, which a wait for a message, a time, an event or a transaction is not. */
export function isWorking(tree: ActorTree, effects: Effects): boolean {
  return tree.isYielding || tree.leaves().some((actor) => (effects.get(actor)?.subject.for ?? 'call') === 'call');
}

/** The earlier of two times, either of which may be missing. */
export function earlier(aMs: number | undefined, bMs: number | undefined): number | undefined {
  return aMs === undefined || bMs === undefined ? (aMs ?? bMs) : Math.min(aMs, bMs);
}

/** When the machines must be in memory even if nothing arrives for them: 0 if they must stay there. */
export function wakeTimeOf(tree: ActorTree, effects: Effects): number | undefined {
  const mustStay = tree.isYielding || tree.leaves().some((actor) => !effects.get(actor)?.durable);
  return mustStay ? 0 : tree.timers.nextDueMs();
}

/** Gives a caller's event to the step or the machine that waits for it, and throws if none does. */
export function giveEvent(event: { type: string }, tree: ActorTree, effects: Effects): void {
  const running = [...effects.values()];
  const waiter = running.find(({ subject }) => subject.for === 'event' && subject.event === event.type);
  if (waiter?.accept) return waiter.accept(event);
  if (running.some(({ reserves }) => reserves?.includes(event.type)))
    throw new PartitureError('EVENT_INVALID', `The flow takes ${event.type} only as a message from its peer.`);
  if (tree.offer(event)) return;
  const awaited = running.flatMap(({ subject }) => {
    if (subject.for === 'message') return `a message from ${subject.peers.join(' or ')}`;
    return subject.for === 'event' ? subject.event : [];
  });
  throw notWaitingFor(event, 'running', awaited);
}

export function notWaitingFor(event: { type: string }, status: FlowStatus, awaited: string[] = []): PartitureError {
  const instead = awaited.length > 0 ? `waits for ${awaited.join(' or ')}` : `is ${status}`;
  return new PartitureError('FLOW_NOT_WAITING', `The flow does not wait for a ${event.type} event now. It ${instead}.`);
}
