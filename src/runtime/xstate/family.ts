import type { AnyActorRef } from 'xstate';
import { parentOf, phaseOf } from '../../machines/xstate-internals.js';

type Children = Readonly<Record<string, AnyActorRef | undefined>>;

const NO_CHILDREN: Children = {};

/** The children in an actor's snapshot. */
export function listedChildrenOf(actor: AnyActorRef): Children {
  return (actor.getSnapshot() as { children?: Children }).children ?? NO_CHILDREN;
}

/** The key under which its parent's snapshot lists an actor. `spawnChild` without an id uses "undefined". */
function listedKeyOf(parent: AnyActorRef, actor: AnyActorRef): string | undefined {
  const children = listedChildrenOf(parent);
  if (children[actor.id] === actor) return actor.id;
  return children.undefined === actor ? 'undefined' : undefined;
}

/** The keys on the way down from the flow's root, which a checkpoint keeps. An unlisted actor's is its session id. */
export function pathOf(actor: AnyActorRef): string[] {
  const parent = parentOf(actor);
  return parent ? [...pathOf(parent), listedKeyOf(parent, actor) ?? actor.sessionId] : [];
}

/** Whether an actor runs, or is about to. */
export function isAlive(actor: AnyActorRef): boolean {
  return phaseOf(actor) !== 'stopped' && (actor.getSnapshot() as { status: string }).status === 'active';
}

/**
 * The actors of one flow. Snapshots do not list them all: a child that is spawned without an id, or under one that is
 * taken, pushes the earlier child out of its parent's snapshot, and XState lets that one run on.
 */
export class Family {
  readonly #unlisted = new Map<AnyActorRef, Set<AnyActorRef>>();

  /** @param others actors that belong to it, whether or not a snapshot lists them */
  constructor(
    readonly root: AnyActorRef,
    others: Iterable<AnyActorRef>,
  ) {
    for (const actor of others) this.include(actor);
  }

  /** Makes sure that it has an actor, and those above it. Gives those of them that no snapshot lists and are new. */
  include(actor: AnyActorRef): AnyActorRef[] {
    const parent = parentOf(actor);
    if (!parent) return [];
    const above = this.include(parent);
    if (listedKeyOf(parent, actor) !== undefined || this.#unlisted.get(parent)?.has(actor)) return above;
    this.#unlisted.set(parent, (this.#unlisted.get(parent) ?? new Set<AnyActorRef>()).add(actor));
    return [...above, actor];
  }

  unlistedChildrenOf(actor: AnyActorRef): ReadonlySet<AnyActorRef> | undefined {
    return this.#unlisted.get(actor);
  }

  childrenOf(actor: AnyActorRef): AnyActorRef[] {
    const listed = Object.values(listedChildrenOf(actor)).filter((child) => child !== undefined);
    const unlisted = this.#unlisted.get(actor);
    return unlisted ? [...unlisted, ...listed] : listed;
  }

  /** An actor and all below it, parents before their children. */
  members(top = this.root): AnyActorRef[] {
    const actors = [top];
    for (const actor of actors) for (const child of this.childrenOf(actor)) actors.push(child);
    return actors;
  }
}
