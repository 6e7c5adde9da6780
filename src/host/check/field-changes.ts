import { isWithin, LOWER_BOUNDS, UNSEEN, UPPER_BOUNDS, VALUE, type Fields } from './fields.js';

/** How a schema differs in one place. */
export interface FieldChange {
  /**
   * `narrowed`: it may refuse or change data that passed. `widened`: it takes values that were refused. `added`: an
   * optional field is new. `neutral`: exactly the same data passes as it stands.
   */
  readonly effect: 'narrowed' | 'removed' | 'widened' | 'added' | 'neutral';
  readonly what: string;
}

const isValue = (trait: string): boolean => trait.startsWith(VALUE);

/** Whether the traits that a place had leave no room for a value that breaks this one. */
function isImplied(trait: string, traits: readonly string[]): boolean {
  if (traits.includes(trait)) return true;
  const [keyword = '', bound] = trait.split(' ');
  const [bounds, sign] = LOWER_BOUNDS.includes(keyword) ? [LOWER_BOUNDS, 1] : [UPPER_BOUNDS, -1];
  return traits.some((other) => {
    const [otherKeyword = '', otherBound] = other.split(' ');
    const room = sign * (Number(otherBound) - Number(bound));
    if (!bounds.includes(keyword) || !bounds.includes(otherKeyword)) return false;
    return room > 0 || (room === 0 && !keyword.startsWith('exclusive'));
  });
}

/** Whether all that passes `inner` as it stands also passes `outer`. */
function covers([outerType, ...outer]: readonly string[], [innerType, ...inner]: readonly string[]): boolean {
  const allowances = ['optional', 'nullable'];
  const widerTypes = [innerType, 'any', innerType === 'integer' && 'number', innerType === 'party' && 'anyParty'];
  if (!widerTypes.includes(outerType)) return false;
  const allowed = outerType === 'any' ? [...outer, 'nullable'] : outer;
  if (allowances.some((trait) => inner.includes(trait) && !allowed.includes(trait))) return false;
  const values = inner.filter(isValue);
  if (outer.some(isValue) && !(values.length > 0 && values.every((value) => outer.includes(value)))) return false;
  const rules = outer.filter((trait) => !isValue(trait) && ![...allowances, 'default', 'catch'].includes(trait));
  return rules.every((rule) => isImplied(rule, inner));
}

function nameOf(path: string): string {
  return path === '$' ? 'the data' : path.replace(/^\$\.?/, '');
}

function addition(path: string, traits: readonly string[]): FieldChange {
  const name = nameOf(path);
  if (/(\)|\[\*\])$/.test(path)) return { effect: 'widened', what: `${name} is newly allowed` };
  if (traits.includes('optional')) return { effect: 'added', what: `${name} is a new optional field` };
  const kind = traits.includes('default') ? 'field with a default' : 'required field';
  return { effect: 'narrowed', what: `${name} is a new ${kind}` };
}

/** Where a place has become a union, lists what it was as one of the options. */
function withUnionsOf(after: Fields, before: Fields): Fields {
  let fields = before;
  for (const [path, [type]] of Object.entries(after)) {
    const [was, ...traits] = fields[path] ?? [];
    const option = `${path}(${was})`;
    if (type !== 'union' || was === 'union' || !after[option]) continue;
    const isOuter = (trait: string): boolean => ['optional', 'nullable', 'default'].includes(trait);
    const moved = Object.entries(fields).map(([each, own]) => [
      isWithin(each, path) ? option + each.slice(path.length) : each,
      own,
    ]);
    fields = Object.fromEntries(moved) as Fields;
    fields[path] = [type, ...traits.filter(isOuter)];
    fields[option] = [String(was), ...traits.filter((trait) => !isOuter(trait))];
  }
  return fields;
}

export function fieldChanges(locked: Fields, after: Fields): FieldChange[] {
  const before = withUnionsOf(after, locked);
  const changes: FieldChange[] = [];
  /** What lies within these is told of with them. */
  const told: string[] = [];
  for (const path of [...new Set([...Object.keys(before), ...Object.keys(after)])].sort()) {
    const [was, is] = [before[path], after[path]];
    if (was?.join() === is?.join() || told.some((outer) => isWithin(path, outer))) continue;
    if (was?.[0] !== is?.[0]) told.push(path);
    if (!is) changes.push({ effect: path.endsWith(')') ? 'narrowed' : 'removed', what: `${nameOf(path)} is gone` });
    else if (!was) {
      const added = addition(path, is);
      // An object that took any further field may hold this one already, with a value of any kind.
      const wasOpen = before[`${path.slice(0, path.lastIndexOf('.'))}[*]`] !== undefined;
      const isRisky = wasOpen && added.effect === 'added';
      changes.push(isRisky ? { effect: 'narrowed', what: `${added.what}, in an object that took any field` } : added);
    } else {
      const isCovered = covers(is, was) && !is.includes(UNSEEN);
      const effect = !isCovered ? 'narrowed' : covers(was, is) ? 'neutral' : 'widened';
      changes.push({ effect, what: `${nameOf(path)} was (${was.join(', ')}), and is (${is.join(', ')})` });
    }
  }
  return changes;
}
