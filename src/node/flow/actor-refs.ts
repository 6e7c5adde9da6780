import type { AnyActorRef } from 'xstate';

type Fields = Record<string, unknown>;

/** The ids on the way down from the flow's root, which are the same after a restart. */
export function pathOf(actor: AnyActorRef): string[] {
  return actor._parent ? [...pathOf(actor._parent), actor.id] : [];
}

export function actorAt(root: AnyActorRef, path: readonly string[]): AnyActorRef | undefined {
  const childOf = (actor: AnyActorRef | undefined, id: string): AnyActorRef | undefined =>
    (actor?.getSnapshot() as { children?: Record<string, AnyActorRef> } | undefined)?.children?.[id];
  return path.reduce(childOf, root);
}

/**
 * XState restores a reference only to a machine's own child, and puts `undefined` for one to a parent or a sibling. This
 * notes where references lie before it does, and gives what sets them all by their paths afterwards.
 */
export function noteActorRefs(stored: object): (root: AnyActorRef) => void {
  const places: { holder: Fields; key: string; path: string[] }[] = [];
  const holders = new Set<object>([stored]);
  for (const holder of holders as Set<Fields>) {
    for (const [key, value] of Object.entries(holder)) {
      // What is frozen was a part, and no part holds an actor.
      if (typeof value !== 'object' || value === null || Object.isFrozen(value)) continue;
      if ('xstate$$type' in value && 'path' in value) places.push({ holder, key, path: value.path as string[] });
      else holders.add(value);
    }
  }
  return (root) => {
    for (const { holder, key, path } of places) holder[key] = actorAt(root, path);
  };
}
