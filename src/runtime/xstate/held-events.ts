import type { AnyActorRef, AnyEventObject } from 'xstate';
import { parentOf, type Relay } from '../../machines/xstate-internals.js';
import type { ActorFinder } from './actor-refs.js';
import { isExpected } from './expected-events.js';
import { isAlive, listedChildrenOf, pathOf } from './family.js';

/** Actors are named by their paths. */
export interface StoredEvent {
  readonly source?: readonly string[];
  readonly target: readonly string[];
  readonly event: AnyEventObject;
  /** Whether the target is a plain machine that has a transition for it somewhere. */
  readonly expected?: true;
}

/** The end of an actor that its parent has let go of meanwhile. The parent may have invoked another under the same id. */
function isStale(source: AnyActorRef | undefined, target: AnyActorRef, { type }: AnyEventObject): boolean {
  if (!/^xstate\.(done|error)\.actor\./.test(type)) return false;
  if (!source) return true;
  const wasGivenId = source.id !== source.sessionId;
  return wasGivenId && parentOf(source) === target && listedChildrenOf(target)[source.id] !== source;
}

/** Events between a flow's machines that wait for its next turn, because this one has gone on long enough. */
export class HeldEvents {
  #events: Parameters<Relay>[] = [];

  /** How many have been taken out so far. */
  released = 0;

  /** Each with its source and its target, oldest first. */
  get all(): readonly Parameters<Relay>[] {
    return this.#events;
  }

  readonly add: Relay = (...event) => void this.#events.push(event);

  /** Takes them out, oldest first, until `isSpent`. What is added meanwhile goes behind them, so that order is kept. */
  release(relay: Relay, isSpent: (event: AnyEventObject) => boolean): void {
    for (let next = this.#events[0]; next && !isSpent(next[2]); next = this.#events[0]) {
      this.#events.shift();
      this.#give(relay, next);
    }
  }

  /** Takes out those for one actor. */
  releaseTo(actor: AnyActorRef, relay: Relay): void {
    const own = this.#events.filter(([, target]) => target === actor);
    this.#events = this.#events.filter(([, target]) => target !== actor);
    for (const held of own) this.#give(relay, held);
  }

  #give(relay: Relay, held: Parameters<Relay>): void {
    this.released++;
    if (!isStale(...held)) relay(...held);
  }

  store(): StoredEvent[] {
    return this.#events
      .filter((held) => isAlive(held[1]) && !isStale(...held))
      .map(([source, target, event]) => ({
        source: source && pathOf(source),
        target: pathOf(target),
        event,
        expected: isExpected(target, event),
      }));
  }

  restore(find: ActorFinder, stored: readonly StoredEvent[]): void {
    for (const { source, target, event } of stored) {
      const to = find(target);
      if (to) this.add(source && find(source), to, event);
    }
  }
}
