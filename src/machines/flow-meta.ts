import type { AnyActorRef, AnyMachineSnapshot, AnyStateMachine } from 'xstate';
import { PartitureError } from '../base/errors.js';
import { inTurn, type MaybePromise } from '../base/maybe-promise.js';
import { hostOf } from './host.js';
import type { Protocol } from './session.js';
import { machineOf, parentOf } from './xstate-internals.js';

/** What the root state of a flow's machine carries as `meta.flow`, for the machines below it to find. */
export interface FlowMeta extends Protocol {
  readonly hooks?: Readonly<Record<string, ((args: never) => unknown) | undefined>>;
  readonly awaitDelivery?: boolean;
  /** Whether its steps are the library's, around a strategy. */
  readonly isDeclared?: boolean;
  /** Whether its outermost steps choose one of several handlers. */
  readonly hasRoles?: boolean;
  /** For an oracle: the command that it signs without seeing the rest of the transaction. */
  readonly attests?: { readonly contract: string; readonly name: string };
  /** The definition whose machine this one was given as its own. Its hooks still hold. */
  readonly wraps?: FlowMeta;
}

export type Hook = (args: object) => unknown;

/** These speak of the entries of one flow's own call. All others guard or watch whatever happens within a definition. */
const OWN_HOOKS = ['afterSessions', 'afterEntry'];

export function flowMetaOf(machine: AnyStateMachine | undefined): FlowMeta | undefined {
  return (machine?.config as { meta?: { flow?: FlowMeta } } | undefined)?.meta?.flow;
}

function metaOf(actor: AnyActorRef): FlowMeta | undefined {
  return flowMetaOf(machineOf(actor));
}

/** The nearest flow at or above an actor. A subflow with a name of its own is nearer than the flow that invoked it. */
export function enclosingFlow(self: AnyActorRef): FlowMeta {
  for (let actor: AnyActorRef | undefined = self; actor; actor = parentOf(actor)) {
    const meta = metaOf(actor);
    if (meta) return meta;
  }
  throw new PartitureError('NO_NODE', 'This machine must run within a flow. Make one with defineFlow.');
}

/** A definition's own meta, and then that of each machine that it was given. */
export function withWrapped(meta: FlowMeta | undefined): FlowMeta[] {
  return meta ? [meta, ...withWrapped(meta.wraps)] : [];
}

/** The names of the definitions around an actor that have a hook, themselves or in the machine that they were given. */
export function flowsWithHook(self: AnyActorRef, hook: string): string[] {
  const names: string[] = [];
  for (let actor: AnyActorRef | undefined = self; actor; actor = parentOf(actor)) {
    const meta = metaOf(actor);
    if (meta && withWrapped(meta).some(({ hooks }) => hooks?.[hook])) names.push(meta.name);
  }
  return names;
}

/** The hooks of this name of every definition around an actor, outermost first, each given its own flow's input. */
export function hooksAround(self: AnyActorRef, name: string): Hook[] {
  const hooks: Hook[] = [];
  for (let next: AnyActorRef | undefined = self; next; next = parentOf(next)) {
    const actor = next;
    const own: Hook[] = [];
    for (let meta = metaOf(actor); meta; meta = meta.wraps) {
      const hook = meta.hooks?.[name] as Hook | undefined;
      if (hook) own.push((args) => hook({ input: inputOf(actor), ...args, services: hostOf(self).services }));
    }
    hooks.unshift(...own);
    if (metaOf(actor) && OWN_HOOKS.includes(name)) break;
  }
  return hooks;
}

/** A machine has no snapshot until it has taken its first steps. */
function inputOf(actor: AnyActorRef): unknown {
  return ((actor.getSnapshot() as AnyMachineSnapshot | undefined)?.context as { input?: unknown } | undefined)?.input;
}

export function hasHook(self: AnyActorRef, name: string): boolean {
  return hooksAround(self, name).length > 0;
}

/** Runs the hooks of this name one after the other, until one throws. */
export function runHooks(self: AnyActorRef, name: string, args: object): MaybePromise<void> {
  return inTurn(hooksAround(self, name), (hook) => hook(args));
}
