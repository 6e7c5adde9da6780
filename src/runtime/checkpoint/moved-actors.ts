import type { StoredActor } from '../../strategies/definition.js';
import type { StoredTree } from '../xstate/actor-tree.js';

type Path = readonly string[];

function pathsOf(actor: StoredActor, path: Path = [], paths = new Map<StoredActor, Path>()): Map<StoredActor, Path> {
  paths.set(actor, path);
  for (const [id, { snapshot }] of Object.entries(actor.children ?? {})) pathsOf(snapshot, [...path, id], paths);
  return paths;
}

/** Runs a user's migration. Timers and held events name actors by their paths, so they follow a snapshot that it moves. */
export function followingMoves(
  tree: StoredTree,
  root: StoredActor,
  migrate: (root: StoredActor) => StoredActor,
): StoredTree {
  const before = new Map([...pathsOf(root)].map(([actor, path]) => [JSON.stringify(path), actor]));
  const migrated = migrate(root);
  const after = pathsOf(migrated);
  const moved = (path: Path): Path => {
    const actor = before.get(JSON.stringify(path));
    return (actor && after.get(actor)) ?? (path.length === 0 ? path : [...moved(path.slice(0, -1)), ...path.slice(-1)]);
  };
  return {
    ...tree,
    root: migrated,
    timers: tree.timers?.map((each) => ({
      ...each,
      source: moved(each.source),
      target: each.target && moved(each.target),
    })),
    events: tree.events?.map((each) => ({
      ...each,
      source: each.source && moved(each.source),
      target: moved(each.target),
    })),
  };
}
