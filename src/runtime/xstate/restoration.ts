import type { AnyActorLogic, AnyActorRef, AnyMachineSnapshot, AnyStateMachine } from 'xstate';
import { messageOf } from '../../base/errors.js';
import { HoldError } from '../../machines/hold.js';
import {
  activeStatesOf,
  isMachine,
  logicOf,
  machineOf,
  restoreChild,
  statesOf,
  stopActor,
} from '../../machines/xstate-internals.js';
import { noteActorRefs, resolveRef, StoredRef, type ActorFinder } from './actor-refs.js';
import { hasEnded, type StoredChild, type StoredSnapshot, type StoredTree } from './stored-tree.js';

/** What XState restores one actor from. A machine's children are left out, since XState can restore only listed ones. */
function persistedFrom(logic: unknown, stored: StoredSnapshot): object {
  if (!isMachine(logic)) return stored;
  const { status = 'active', value, context = {}, output, error } = stored;
  const histories = Object.entries(stored.historyValue ?? {}).map(([id, states]) => [
    id,
    states.flatMap((state) => statesOf(logic).get(state.id) ?? []),
  ]);
  return { status, value, context, output, error, historyValue: Object.fromEntries(histories) as object, children: {} };
}

function restoreOrder(snapshot: AnyMachineSnapshot, order: readonly string[]): void {
  const states = activeStatesOf(snapshot);
  // A migration may have moved the machine to other states.
  if (!states.every(({ id }) => order.includes(id))) return;
  states.sort((a, b) => order.indexOf(a.id) - order.indexOf(b.id));
  Object.assign(snapshot, { tags: new Set(states.flatMap(({ tags }) => tags)) });
}

export interface RestoredActor {
  readonly actor: AnyActorRef;
  readonly stored: StoredSnapshot;
}

/** Makes the actors of a checkpoint again, and starts none. */
export class Restoration {
  /** While a child is being made: the session id that it had. */
  sessionId: string | undefined;
  /** By path, parents before their children. */
  readonly #restored = new Map<string, RestoredActor>();

  constructor(private readonly tree: StoredTree) {}

  get actors(): Iterable<RestoredActor> {
    return this.#restored.values();
  }

  readonly find: ActorFinder = (path) => this.#restored.get(JSON.stringify(path))?.actor;

  /** Gives the root, which `createRoot` makes from a persisted snapshot. */
  run(machine: AnyStateMachine, createRoot: (snapshot: object) => AnyActorRef): AnyActorRef {
    const fillRefs = noteActorRefs(this.tree);
    let root: AnyActorRef;
    try {
      root = createRoot(persistedFrom(machine, this.tree.root));
      this.#complete(root, this.tree.root, [], false);
    } catch (thrown) {
      // The flow is held with this checkpoint, which must stay whole.
      fillRefs((ref) => ref);
      throw thrown;
    }
    fillRefs((ref) => resolveRef(ref, this.find));
    for (const { actor } of this.actors) {
      // A snapshot is a copy, so a reference that is itself the input or the output has not been reached yet.
      const snapshot = actor.getSnapshot() as Record<string, unknown>;
      for (const key in snapshot)
        if (snapshot[key] instanceof StoredRef) snapshot[key] = resolveRef(snapshot[key], this.find);
    }
    return root;
  }

  #complete(actor: AnyActorRef, stored: StoredSnapshot, path: readonly string[], isOver: boolean): void {
    this.#restored.set(JSON.stringify(path), { actor, stored });
    const snapshot = actor.getSnapshot() as AnyMachineSnapshot;
    const machine = machineOf(actor);
    if (isOver) {
      stopActor(actor);
      // Its parent starts every child whose snapshot says that it is active.
      Object.assign(actor, { start: () => actor });
    } else if (snapshot.status === 'error') {
      const message = `The actor ${actor.id} cannot be restored: ${messageOf(snapshot.error)}. Put its earlier logic back.`;
      throw new HoldError(message, { code: 'CHECKPOINT_MISMATCH' });
    }
    if (!machine) return;
    // An ended machine may have had no state yet, or one that is gone by now.
    if (snapshot.value === undefined) return void Object.assign(snapshot, stored, { children: {} });
    if (stored.order) restoreOrder(snapshot, stored.order);
    for (const [key, child] of Object.entries(stored.children ?? {})) {
      const made = this.#child(actor, logicOf(machine, child.src) as AnyActorLogic | undefined, key, child);
      if (made) this.#complete(made, child.snapshot, [...path, key], hasEnded(child));
    }
  }

  /** Only an ended child can lack its logic, since the checkpoint has been compared with the machine. */
  #child(
    parent: AnyActorRef,
    logic: AnyActorLogic | undefined,
    key: string,
    child: StoredChild,
  ): AnyActorRef | undefined {
    if (!logic) return undefined;
    const { id = key, src, syncSnapshot } = child;
    const systemId = hasEnded(child) ? undefined : child.systemId;
    const options = { id, src, systemId, syncSnapshot, snapshot: persistedFrom(logic, child.snapshot) };
    this.sessionId = child.sessionId;
    try {
      return restoreChild(parent, child.unlisted ? undefined : key, logic, options);
    } finally {
      this.sessionId = undefined;
    }
  }
}
