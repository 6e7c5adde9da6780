import type { AnyActorRef, AnyEventObject } from 'xstate';
import { actorAt, pathOf } from './actor-refs.js';

/** Actors are named by their paths. */
export interface StoredEvent {
  readonly source?: readonly string[];
  readonly target: readonly string[];
  readonly event: AnyEventObject;
}

export type Relay = (source: AnyActorRef | undefined, target: AnyActorRef, event: AnyEventObject) => void;

/** The end of an actor that its parent has let go of meanwhile. The parent may have invoked another under the same id. */
function isStale(source: AnyActorRef | undefined, target: AnyActorRef, { type }: AnyEventObject): boolean {
  return /^xstate\.(done|error)\.actor\./.test(type) && (!source || actorAt(target, [source.id]) !== source);
}

/** Events between a flow's machines that wait for its next turn, because this one has gone on long enough. */
export class HeldEvents {
  #events: Parameters<Relay>[] = [];

  /** How many have been taken out so far. */
  released = 0;

  get length(): number {
    return this.#events.length;
  }

  get isEmpty(): boolean {
    return this.#events.length === 0;
  }

  readonly add: Relay = (...event) => void this.#events.push(event);

  /** Takes them out, oldest first, until `isSpent`. What is added meanwhile goes behind them, so that order is kept. */
  release(relay: Relay, isSpent: (event: AnyEventObject) => boolean): void {
    for (let next = this.#events[0]; next && !isSpent(next[2]); next = this.#events[0]) {
      this.#events.shift();
      this.released++;
      if (!isStale(...next)) relay(...next);
    }
  }

  store(root: AnyActorRef): StoredEvent[] {
    const isThere = (actor: AnyActorRef): boolean => actorAt(root, pathOf(actor)) === actor;
    return this.#events
      .filter((held) => isThere(held[1]) && !isStale(...held))
      .map(([source, target, event]) => ({ source: source && pathOf(source), target: pathOf(target), event }));
  }

  restore(root: AnyActorRef, stored: readonly StoredEvent[]): void {
    for (const { source, target, event } of stored) {
      const to = actorAt(root, target);
      if (to) this.add(source && actorAt(root, source), to, event);
    }
  }
}
