import type { AnyActorRef, AnyMachineSnapshot } from 'xstate';
import { PartitureError } from '../ledger/errors.js';
import type { MaybePromise } from '../ledger/maybe-promise.js';
import { hostOf } from './host.js';
import type { Protocol } from './session.js';

/** What the root state of a flow's machine carries as `meta.flow`, for the machines below it to find. */
export interface FlowMeta extends Protocol {
  readonly hooks?: Readonly<Record<string, ((args: never) => unknown) | undefined>>;
}

function metaOf(actor: AnyActorRef): FlowMeta | undefined {
  return (actor as { logic?: { config?: { meta?: { flow?: FlowMeta } } } }).logic?.config?.meta?.flow;
}

/** All flows at or above an actor that have a hook, nearest first. */
export function flowsWithHook(self: AnyActorRef, name: string): AnyActorRef[] {
  const flows: AnyActorRef[] = [];
  for (let actor: AnyActorRef | undefined = self; actor; actor = actor._parent) {
    if (metaOf(actor)?.hooks?.[name]) flows.push(actor);
  }
  return flows;
}

/** The nearest flow at or above an actor. A subflow with a name of its own is nearer than the flow that invoked it. */
export function enclosingFlow(self: AnyActorRef): { meta: FlowMeta; actor: AnyActorRef } {
  for (let actor: AnyActorRef | undefined = self; actor; actor = actor._parent) {
    const meta = metaOf(actor);
    if (meta) return { meta, actor };
  }
  throw new PartitureError('NO_NODE', 'This machine must run within a flow. Make one with defineFlow.');
}

export function hasHook(self: AnyActorRef, name: string): boolean {
  return enclosingFlow(self).meta.hooks?.[name] !== undefined;
}

/** Runs a hook of the enclosing flow, if it has one. Call it only from a machine that the flow invoked. */
export function runHook(self: AnyActorRef, name: string, args: object): MaybePromise<unknown> {
  const { meta, actor } = enclosingFlow(self);
  const hook = meta.hooks?.[name] as ((args: object) => unknown) | undefined;
  if (!hook) return undefined;
  const { input } = (actor.getSnapshot() as AnyMachineSnapshot).context as { input?: unknown };
  return hook({ input, ...args, services: hostOf(self).services });
}
