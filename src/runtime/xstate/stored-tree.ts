import type { AnyActorRef, AnyMachineSnapshot, AnyStateMachine } from 'xstate';
import { PartitureError } from '../../base/errors.js';
import type { LedgerHost } from '../../machines/host.js';
import { isPlainMachine, machineMetaOf } from '../../machines/machine-meta.js';
import { activeStatesOf, machineOf, originOf, phaseOf } from '../../machines/xstate-internals.js';
import type { StoredActor } from '../../strategies/definition.js';
import { markOf } from '../checkpoint/paths/marks.js';
import { listedChildrenOf, type Family } from './family.js';
import type { StoredEvent } from './held-events.js';
import type { StoredTimer } from './timers.js';

/** A flow's machines as a checkpoint holds them. */
export interface StoredTree {
  readonly root: StoredActor;
  readonly timers?: readonly StoredTimer[];
  readonly events?: readonly StoredEvent[];
  /** How many ids have been given to actors and timers that named none. */
  readonly ids: number;
}

/** All of one actor's stored snapshot, of which a migration is shown the main fields. */
export interface StoredSnapshot extends StoredActor {
  /** Absent for a machine that is active. */
  status?: string;
  output?: unknown;
  error?: unknown;
  children?: Record<string, StoredChild>;
  /** By the id of a history state: the states that it leads back to. */
  historyValue?: Record<string, { id: string }[]>;
  /** The ids of parallel states in the order in which they were entered, which decides the order of their actions. */
  order?: string[];
  /** The ids of actors that its states invoke, but that it has stopped or replaced since. */
  dismissed?: string[];
  version?: number;
  /** The mark of the path to its states. The first release stored none. */
  mark?: number;
  ledgerChanges?: number;
}

export interface StoredChild {
  src: string;
  snapshot: StoredSnapshot;
  /** Absent when it is the key that the child is stored under. */
  id?: string;
  sessionId?: string;
  systemId?: string;
  /** Whether its parent is sent each of its snapshots. */
  syncSnapshot?: true;
  /** Whether a state of a plain machine invoked it. */
  invoked?: true;
  /** Whether its parent's snapshot leaves it out. */
  unlisted?: true;
  /** Whether it has been stopped, though its snapshot does not say so. */
  stopped?: true;
}

export function hasEnded({ snapshot, stopped }: StoredChild): boolean {
  return stopped === true || (snapshot.status ?? 'active') !== 'active';
}

/** The name by which a child's logic is found again in its parent. Throws if it has none. */
export function srcOf(parent: AnyStateMachine, child: AnyActorRef): string {
  const { src } = originOf(child);
  if (typeof src === 'string') return src;
  const [name] = Object.entries(parent.implementations.actors).find(([, logic]) => logic === src) ?? [];
  if (name !== undefined) return name;
  const message = `The machine ${parent.id} spawns an actor from inline logic, which cannot be restored. Name it in setup({ actors }).`;
  throw new PartitureError('DEFINITION_INVALID', message);
}

/** Adds what only a plain machine can get into. */
function addPlainFields(stored: StoredSnapshot, snapshot: AnyMachineSnapshot): void {
  const states = activeStatesOf(snapshot);
  if (states.some(({ type }) => type === 'parallel')) stored.order = states.map(({ id }) => id);
  for (const { id, src } of states.flatMap(({ invoke }) => invoke)) {
    const child = stored.children?.[id];
    if (child && child.src === src) child.invoked = true;
    else (stored.dismissed ??= []).push(id);
  }
}

/** XState's own persisted snapshot copies each context in depth, which would cost a large flow dearly at every turn. */
export function storeActor(actor: AnyActorRef, family: Family, ledger: LedgerHost): StoredSnapshot {
  const machine = machineOf(actor);
  if (!machine) return actor.getPersistedSnapshot();
  const isPlain = isPlainMachine(machine);
  const storeChild = (key: string, child: AnyActorRef): StoredChild => {
    const stored: StoredChild = { src: srcOf(machine, child), snapshot: storeActor(child, family, ledger) };
    const { systemId, syncSnapshot } = originOf(child);
    if (key !== child.id) stored.id = child.id;
    if (isPlain || isPlainMachine(machineOf(child))) stored.sessionId = child.sessionId;
    if (systemId !== undefined && child.system.get(systemId) === child) stored.systemId = systemId;
    if (syncSnapshot) stored.syncSnapshot = true;
    if (phaseOf(child) !== 'running' && !hasEnded(stored)) stored.stopped = true;
    return stored;
  };
  const children: Record<string, StoredChild> = {};
  for (const child of family.unlistedChildrenOf(actor) ?? []) {
    const { sessionId } = child;
    children[sessionId] = { ...storeChild(sessionId, child), sessionId, unlisted: true };
  }
  for (const [key, child] of Object.entries(listedChildrenOf(actor))) if (child) children[key] = storeChild(key, child);

  const snapshot = actor.getSnapshot() as AnyMachineSnapshot;
  const { status, historyValue = {} } = snapshot;
  const { value, context, output, error } = snapshot as StoredSnapshot;
  const stored: StoredSnapshot = status === 'active' ? { value, context } : { value, context, status, output, error };
  for (const [id, states] of Object.entries(historyValue))
    (stored.historyValue ??= {})[id] = states.map((state) => ({ id: state.id }));
  stored.children = children;
  stored.version = machineMetaOf(machine).version;
  if (status === 'active') stored.mark = markOf(activeStatesOf(snapshot));
  stored.ledgerChanges = ledger.changesWithin(actor) || undefined;
  if (isPlain && status === 'active') addPlainFields(stored, snapshot);
  return stored;
}
