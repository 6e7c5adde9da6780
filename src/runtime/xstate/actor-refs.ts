import { createActor, fromCallback, type AnyActorRef } from 'xstate';
import { isPlainObject, Unencodable } from '../../base/json.js';
import { isHosted } from '../../machines/host.js';
import { actorLogicOf } from '../../machines/xstate-internals.js';
import { pathOf, type Family } from './family.js';

type Fields = Record<string, unknown>;

/** Finds a restored actor by its path. */
export type ActorFinder = (path: readonly string[]) => AnyActorRef | undefined;

/** A reference to an actor as it is read from a checkpoint. A flow whose machines are not restored writes it back as it is. */
export class StoredRef {
  readonly xstate$$type = 1;

  constructor(
    readonly id: string,
    readonly path: readonly string[] | null,
  ) {}
}

/** Stands in for an actor that a checkpoint refers to but does not hold. */
const gone = fromCallback(() => undefined);

export function resolveRef({ id, path }: StoredRef, find: ActorFinder): AnyActorRef {
  return (path && find(path)) ?? createActor(gone, { id }).stop();
}

/** Whether a checkpoint can hold a reference to an actor. */
export function isStorable(actor: AnyActorRef): boolean {
  return isHosted(actor) || actorLogicOf(actor) === gone;
}

/** XState's form of a reference, with the path that leads to the actor. */
export function encodeActorRef(actor: AnyActorRef): string {
  if (!isStorable(actor))
    throw new Unencodable('is an actor from outside the flow, which a restart would lose. Reach it through a service.');
  return JSON.stringify(new StoredRef(actor.id, isHosted(actor) ? pathOf(actor) : null));
}

/** Visits the class instances within plain data, which may grow meanwhile. Frozen data is too large to search each time. */
function visitInstances(holders: Set<object>, visit: (value: object, holder: Fields, key: string) => void): void {
  for (const holder of holders as Set<Fields>) {
    for (const [key, value] of Object.entries(holder)) {
      if (typeof value !== 'object' || value === null || Object.isFrozen(value)) continue;
      if (Array.isArray(value) || isPlainObject(value)) holders.add(value);
      else visit(value, holder, key);
    }
  }
}

/** Adds to a family the ended actors that its members, or `data`, still refer to: their last snapshots can be read. */
export function includeReferenced(family: Family, data: object): void {
  const holders = new Set([data]);
  const search = (top: AnyActorRef): void => {
    for (const actor of family.members(top)) {
      const { context, input, output } = actor.getSnapshot() as Fields;
      holders.add([context, input, output]);
    }
  };
  search(family.root);
  visitInstances(holders, (value) => {
    if ((value as Fields).system === family.root.system) family.include(value as AnyActorRef).forEach(search);
  });
}

/**
 * XState restores a reference only to a machine's own child, and puts `undefined` for any other. This notes where
 * references lie before it does, and gives what fills those places afterwards.
 */
export function noteActorRefs(stored: object): (resolve: (ref: StoredRef) => object) => void {
  const places: { holder: Fields; key: string; ref: StoredRef }[] = [];
  visitInstances(new Set([stored]), (ref, holder, key) => {
    if (ref instanceof StoredRef) places.push({ holder, key, ref });
  });
  return (resolve) => {
    for (const { holder, key, ref } of places) holder[key] = resolve(ref);
  };
}
