import { messageOf } from '../../base/errors.js';
import { requireNow } from '../../base/maybe-promise.js';
import { HoldError } from '../../machines/hold.js';
import type { Trail } from '../../machines/progress/trail.js';
import type { Definition } from '../../strategies/definition.js';
import { misfitOf } from './fit.js';
import { migrateCharts } from './migrations/migrate-charts.js';
import { followingMoves } from './moved-actors.js';
import type { Registry } from '../registry.js';
import type { StoredTree } from '../xstate/actor-tree.js';
import { CONTRACT_FAULTS } from '../../ledger/states/contract-set.js';

/** Holds that a different installation can mend. A node retries them whenever it starts. */
export const INSTALLATION_CODES: readonly string[] = [
  'FLOW_NOT_INSTALLED',
  'CHECKPOINT_MISMATCH',
  'CHECKPOINT_UNREADABLE',
  ...CONTRACT_FAULTS,
];

export function notInstalled(name: string, version: number): HoldError {
  const remedy = 'Install that version beside the current one, or a later one with a migrate function';
  return new HoldError(`This node does not have version ${version} of ${name}. ${remedy}.`, {
    code: 'FLOW_NOT_INSTALLED',
  });
}

/** Copies the objects and lists that a migration might change in place, so that one that fails has changed nothing. */
function thawed<T>(value: T): T {
  if (Array.isArray(value)) return value.map(thawed) as T;
  if (typeof value !== 'object' || value === null || Object.getPrototypeOf(value) !== Object.prototype) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, thawed(item)])) as T;
}

/** The definition that carries a waiting flow on, and its machines in the form that fits. Throws a reason to hold it. */
export function fitted(
  registry: Registry,
  { name, version }: { readonly name: string; readonly version: number },
  stored: StoredTree,
  trail: Trail,
): { definition: Definition; tree: StoredTree } {
  const definition = registry.find(name, version) ?? registry.latest(name);
  const migrate = definition && definition.version > version ? definition.migrate : undefined;
  if (!definition || (definition.version !== version && !migrate)) throw notInstalled(name, version);
  let misfit: string | undefined;
  let tree = stored;
  try {
    if (migrate) tree = followingMoves(stored, thawed(stored.root), (root) => requireNow(migrate(root, version), 'It'));
    tree = migrateCharts(definition.machine, tree);
    // A flow of a later version may have been migrated, and then its trail has the steps of another.
    misfit = misfitOf(definition.machine, tree, { isMigrated: !!migrate, trail: version === 1 ? trail : undefined });
  } catch (thrown) {
    misfit = `${migrate ? 'its migration failed' : 'it cannot be read'} (${messageOf(thrown)})`;
  }
  if (misfit === undefined) return { definition, tree };
  const remedy = migrate
    ? 'Mend its migrate function'
    : 'Put the earlier machine back, and give the changed one a new version';
  const message = `The checkpoint does not fit version ${definition.version} of ${name}: ${misfit}. ${remedy}.`;
  throw new HoldError(message, { code: 'CHECKPOINT_MISMATCH' });
}
