import type { AnyStateMachine } from 'xstate';
import { getStateNodes } from 'xstate/graph';
import { isMachine, logicOf } from '../../src/machines/xstate-internals.js';
import type { Environment } from '../../src/node/environment.js';
import { loadCheckpoint } from '../../src/runtime/checkpoint/checkpoint.js';
import type { FlowRow } from '../../src/node/ports/flow-store.js';
import { migrateCharts } from '../../src/runtime/checkpoint/migrations/migrate-charts.js';
import type { StoredActor } from '../../src/strategies/definition.js';
import { childrenOf } from '../../src/testing/model/chart-registry.js';

// A wait is a machine and one of its actors, such as `finalize: NOTARISE`, or a state in which a protocol listens, such
// as `finalize: in AWAIT_STORED.someAnswered`. Each step and task has an actor, since any function may give a promise.

/** What a flow can be stored as, besides the states of its machines. */
export const CONDITIONS = {
  start: '(not started)',
  result: '(done, and waiting for its peer to confirm)',
  held: '(held)',
  blobs: '(with parts in rows of their own)',
  unsent: '(with a message that its peer has not acknowledged)',
  timer: '(with a timer of a plain statechart)',
};

/** Every declared flow has the same statechart under its own name, and so has every declared responder. */
function nameOf({ id, root }: AnyStateMachine): string {
  if ('EXECUTE_TRANSACTIONS' in root.states) return 'lifecycle';
  return 'RESPOND' in root.states ? 'responder lifecycle' : id;
}

/** The waits of these machines and of all that they run. Of a frozen app's own steps, only its effects count. */
export function waitsOf(machines: readonly AnyStateMachine[]): Set<string> {
  const all = new Set(machines);
  const waits = new Set<string>();
  for (const machine of all) {
    for (const child of childrenOf(machine)) all.add(child);
    const name = nameOf(machine);
    for (const { tags, path } of getStateNodes(machine))
      if (tags.includes('listening')) waits.add(`${name}: in ${path.join('.')}`);
    for (const src of Object.keys(machine.implementations.actors)) {
      const isEffect = () => !isMachine(logicOf(machine, src)) && machine.getStateNodeById(src).invoke.length > 0;
      if (!name.startsWith('frozen.') || isEffect()) waits.add(`${name}: ${src}`);
    }
  }
  return waits;
}

function waitsWithin(machine: AnyStateMachine, { value, children = {} }: StoredActor): string[] {
  const pathOf = (inner) =>
    typeof inner === 'string' ? inner : Object.entries(inner).map(([key, rest]) => `${key}.${pathOf(rest)}`);
  if (Object.keys(children).length === 0) return [`${nameOf(machine)}: in ${pathOf(value)}`];
  return Object.values(children).flatMap(({ src, snapshot }) => {
    const logic = logicOf(machine, src);
    return [`${nameOf(machine)}: ${src}`, ...(isMachine(logic) ? waitsWithin(logic, snapshot) : [])];
  });
}

/** Where a stored flow waits, from its outermost machine inwards. */
export async function storedWaits(row: FlowRow, environment: Environment): Promise<string[]> {
  if (row.checkpoint === undefined) return [];
  const { checkpoint, blobs } = await loadCheckpoint(row, environment);
  const { body } = checkpoint;
  if (!('tree' in body)) return ['start' in body ? CONDITIONS.start : CONDITIONS.result];
  const { machine } = environment.registry.find(row.name, row.version);
  const waits = waitsWithin(machine, migrateCharts(machine, body.tree).root);
  return [
    ...waits,
    ...(row.status === 'held' ? [CONDITIONS.held] : []),
    ...(blobs.count > 0 ? [CONDITIONS.blobs] : []),
    ...(body.tree.timers?.some(({ id }) => id.startsWith('xstate.after.')) ? [CONDITIONS.timer] : []),
  ];
}
