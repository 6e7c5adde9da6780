import { createActor, fromCallback, type AnyActorRef } from 'xstate';
import { Unencodable } from '../../base/json.js';
import { isHosted } from '../../machines/host.js';

type Fields = Record<string, unknown>;

/** A reference to an actor as it is read from a checkpoint. A flow whose machines are not restored writes it back as it is. */
export class StoredRef {
  readonly xstate$$type = 1;

  constructor(
    readonly id: string,
    readonly path: readonly string[] | null,
  ) {}
}

/** The ids on the way down from the flow's root, which are the same after a restart. */
export function pathOf(actor: AnyActorRef): string[] {
  return actor._parent ? [...pathOf(actor._parent), actor.id] : [];
}

export function actorAt(root: AnyActorRef, path: readonly string[]): AnyActorRef | undefined {
  const childOf = (actor: AnyActorRef | undefined, id: string): AnyActorRef | undefined =>
    (actor?.getSnapshot() as { children?: Record<string, AnyActorRef> } | undefined)?.children?.[id];
  return path.reduce(childOf, root);
}

/** Stands in for an actor that had left its flow's tree by the time that a reference to it was stored. */
const gone = fromCallback(() => undefined);

function rootOf(actor: AnyActorRef): AnyActorRef {
  return actor._parent ? rootOf(actor._parent) : actor;
}

/** XState's form of a reference, with the path that leads to the actor, or null if none does any more. */
export function encodeActorRef(actor: AnyActorRef): string {
  const isGone = (actor as { logic?: unknown }).logic === gone;
  if (!isGone && !isHosted(actor))
    throw new Unencodable('is an actor from outside the flow, which a restart would lose. Reach it through a service.');
  const path = pathOf(actor);
  const isThere = !isGone && actorAt(rootOf(actor), path) === actor;
  return JSON.stringify(new StoredRef(actor.id, isThere ? path : null));
}

/**
 * XState restores a reference only to a machine's own child, and puts `undefined` for one to a parent or a sibling. This
 * notes where references lie before it does, and gives what sets them all by their paths afterwards.
 */
export function noteActorRefs(stored: object): (root: AnyActorRef) => void {
  const places: { holder: Fields; key: string; ref: StoredRef }[] = [];
  const holders = new Set<object>([stored]);
  for (const holder of holders as Set<Fields>) {
    for (const [key, value] of Object.entries(holder)) {
      // What is frozen was a part, and no part holds an actor.
      if (typeof value !== 'object' || value === null || Object.isFrozen(value)) continue;
      if (value instanceof StoredRef) places.push({ holder, key, ref: value });
      else holders.add(value);
    }
  }
  return (root) => {
    for (const { holder, key, ref } of places)
      holder[key] = (ref.path && actorAt(root, ref.path)) ?? createActor(gone, { id: ref.id }).stop();
  };
}
