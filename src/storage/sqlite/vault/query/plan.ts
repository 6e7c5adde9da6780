import type { Condition, StatePage, Tag } from '../../../../node/ports/vault-store.js';
import type { Filter } from './filter.js';
import type { FieldIndex } from './indexes.js';

/** Where a query finds its states. SQLite has no statistics to choose by, so the choice is made here. */
export interface Plan {
  readonly from: string;
  /** The columns, as the chosen index has them. */
  readonly consumed: string;
  readonly recordedAt: string;
  readonly id: string;
  /** Whether the index holds the states in the order that is asked for, so that a page reads only its own. */
  readonly ordered: boolean;
}

type Sort = StatePage['sort'];
type FieldTest = Extract<Condition, { path: string }>;

function overStates(from: string, ordered: boolean): Plan {
  return { from, consumed: 's.consumed', recordedAt: 's.recorded_at', id: 's.id', ordered };
}

function overTag(filter: Filter, tag: Tag, sort: Sort): Plan {
  const from = `state_tags t CROSS JOIN states s NOT INDEXED
    ON t.tag = ${filter.tag(tag)} AND t.type = ${filter.type} AND s.id = +t.state`;
  return { from, consumed: 't.consumed', recordedAt: 't.recorded_at', id: 't.state', ordered: sort.length === 0 };
}

/** The tests of single fields that every match must pass. */
function requiredTests(condition: Condition | undefined): FieldTest[] {
  if (condition?.op === 'and') return condition.of.flatMap(requiredTests);
  return condition && 'path' in condition ? [condition] : [];
}

/** How many leading fields of an index are held to listed values, and what it does for the field after them. */
function fitOf(
  index: FieldIndex,
  tests: readonly FieldTest[],
  sort: Sort,
): { pinned: number; score: number; ordered: boolean } {
  const isPinned = (path: string): boolean => tests.some((test) => test.path === path && test.op === 'in');
  const isFixed = (path: string): boolean =>
    tests.some((test) => test.path === path && test.op === 'in' && test.values.length === 1);
  const loose = index.paths.findIndex((path) => !isPinned(path));
  const pinned = loose < 0 ? index.paths.length : loose;
  const narrowed = tests.some((test) => test.path === index.paths[pinned]);
  const free = (paths: readonly string[]): string => paths.filter((path) => !isFixed(path)).join();
  const ordered = free(index.paths) === free(sort.map(({ path }) => path));
  const leadsSort = sort.length > 0 && sort[0]?.path === index.paths[pinned];
  return { pinned, ordered, score: pinned * 8 + Number(narrowed) * 4 + Number(ordered) * 2 + Number(leadsSort) };
}

/** Takes the first that applies: refs, an id, an index with a listed value, a key or account, any index that helps. */
export function planOf(filter: Filter, sort: Sort): Plan {
  const { refs, tags, where } = filter.criteria;
  if (refs) return overStates('states s NOT INDEXED', false);
  const tagOf = (...kinds: Tag['kind'][]): Tag | undefined =>
    kinds.map((kind) => tags.find((tag) => tag.kind === kind)).find(Boolean);
  const id = tagOf('linearId', 'externalId');
  if (id) return overTag(filter, id, sort);
  const tests = requiredTests(where);
  const [best] = filter.indexes
    .map((index) => ({ name: index.name, ...fitOf(index, tests, sort) }))
    .sort((a, b) => b.score - a.score);
  const holder = tagOf('account', 'owner', 'participant');
  if (holder && !best?.pinned) return overTag(filter, holder, sort);
  if (best?.score) return overStates(`states s INDEXED BY ${best.name}`, best.ordered);
  return overStates('states s INDEXED BY states_by_type', sort.length === 0);
}
