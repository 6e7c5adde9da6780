import type { AnyStateMachine, AnyStateNode, StateValue } from 'xstate';
import { defined } from '../../../base/assert.js';
import { machineMetaOf } from '../../../machines/machine-meta.js';
import { isMachine, logicOf } from '../../../machines/xstate-internals.js';
import type { StoredActor } from '../../../strategies/definition.js';
import type { StoredTree } from '../../xstate/actor-tree.js';
import type { StoredTimer } from '../../xstate/timers.js';
import { TO_VERSION_2, type ChartMigration } from './charts-2.js';

type Path = readonly string[];
type Stored = StoredActor & { readonly version?: number };

function isWithin(path: Path, outer: Path): boolean {
  return outer.every((id, index) => path[index] === id);
}

function stepOf(value: StateValue | undefined): string {
  if (typeof value !== 'object') return String(value);
  const [[key, inner] = ['']] = Object.entries(value);
  return `${key}/${stepOf(inner)}`;
}

function valueOf(keys: Path): StateValue {
  return keys.slice(0, -1).reduceRight<StateValue>((inner, key) => ({ [key]: inner }), keys.at(-1) ?? '');
}

/** A chart's machine and timers, as its next version has them. */
function move(
  machine: AnyStateMachine,
  { moves, context: convert = (variables) => variables }: ChartMigration,
  { value, context = {}, children = {}, ...rest }: Stored,
  path: Path,
  timers: readonly StoredTimer[],
): [Stored, StoredTimer[]] {
  const step = stepOf(value);
  const [rule, child] = [moves[step], children[step]];
  if (!rule || !child) throw new Error(`${machine.id} waits in the step ${step}, where no release has ever stored it`);
  const { to, actor, timed } = typeof rule === 'function' ? rule(context) : rule;
  const childPath = [...path, step];
  const isTimed = timed !== undefined && timers.some(({ source }) => isWithin(source, childPath));
  const keys = (isTimed ? timed : to).split('.');
  const moved = timers.map((timer): StoredTimer => {
    if (!isWithin(timer.source, childPath)) return timer;
    if (actor) return { ...timer, source: timer.source.with(path.length, actor) };
    const state = keys.reduce<AnyStateNode>((node, key) => defined(node.states[key], `the state ${key}`), machine.root);
    const [timeout]: { eventType: string }[] = state.after;
    const type = defined(timeout, `the timeout of ${state.id}`).eventType;
    return { ...timer, source: path, id: type, event: { type } };
  });
  const { _next, _error, ...variables } = context;
  const { sinceMs } = child.snapshot as { sinceMs?: number };
  const stored = {
    ...rest,
    value: valueOf(keys),
    context: convert({ ...variables, sinceMs }),
    children: actor ? { [actor]: { ...child, src: actor } } : {},
  };
  return [stored, moved];
}

/** Brings each built-in chart among a flow's stored machines to the version that this release has. */
export function migrateCharts(root: AnyStateMachine, tree: StoredTree): StoredTree {
  let timers = tree.timers ?? [];
  const visit = (machine: AnyStateMachine, given: Stored, path: Path): Stored => {
    const { version: current = 1 } = machineMetaOf(machine);
    const { version = 1 } = given;
    if (version > current) throw new Error(`a later release stored ${machine.id}, in its version ${version}`);
    let stored = given;
    if (version < current)
      [stored, timers] = move(
        machine,
        defined(TO_VERSION_2[machine.id], `the migration of ${machine.id}`),
        given,
        path,
        timers,
      );
    const children = Object.entries(stored.children ?? {}).map(([id, child]) => {
      const logic = logicOf(machine, child.src);
      const isStoredMachine = isMachine(logic) && child.snapshot.value !== undefined;
      return [
        id,
        isStoredMachine ? { ...child, snapshot: visit(logic, child.snapshot, [...path, id]) } : child,
      ] as const;
    });
    return { ...stored, children: Object.fromEntries(children) };
  };
  const migrated = visit(root, tree.root, []);
  return { ...tree, root: migrated, timers };
}
