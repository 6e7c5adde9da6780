import { defined } from '../../base/assert.js';
import { FlowError, messageOf } from '../../base/errors.js';
import { deepFreeze, firstDifference, formatPath, frozenCopy } from '../../base/json.js';
import { requireNow } from '../../base/maybe-promise.js';
import { checkExact } from '../../base/schema.js';
import { knownPart } from '../../base/unknown-fields.js';
import { factsOf } from './state-facts.js';
import { versionOf, type StateAndRef, type StateType } from './state.js';

interface Versioned<Self> {
  readonly version?: number;
  readonly previous?: Self;
}

/** A state type or a contract, and then each version before it. */
export function lineageOf<Self extends Versioned<Self>>(newest: Self): Self[] {
  return newest.previous ? [newest, ...lineageOf(newest.previous)] : [newest];
}

/** The version with this number in a lineage. */
export function atVersion<Self extends Versioned<Self>>(newest: Self, version: number): Self | undefined {
  if (versionOf(newest) === version) return newest;
  return newest.previous && atVersion(newest.previous, version);
}

function subjectOf({ name }: StateType): { name: string; code: string } {
  return { name, code: 'STATE_INVALID' };
}

/** One step up, to `type`. */
function upgradedOnce(type: StateType, data: unknown): unknown {
  const next = frozenCopy(requireNow(type.conversion?.upgrade(data), 'It'), type.name, Infinity);
  return checkExact(type.schema, next, subjectOf(type));
}

/** Data of the version `from` in the shape of `type`, which is no older. */
export function upgradedData(type: StateType, data: unknown, from: number): unknown {
  if (versionOf(type) === from) return data;
  return upgradedOnce(type, upgradedData(defined(type.previous, 'an earlier version of a state'), data, from));
}

/** Data of `type` in the shape of its earlier version `to`. Throws if that shape cannot hold all of it. */
export function downgradedData(type: StateType, data: unknown, to: number): unknown {
  if (versionOf(type) === to) return data;
  const previous = defined(type.previous, 'an earlier version of a state');
  const lower = type.conversion?.downgrade
    ? frozenCopy(requireNow(type.conversion.downgrade(data), 'Its downgrade'), type.name, Infinity)
    : knownPart(previous.schema, data, subjectOf(type))?.known;
  const refuse = (fault: string): FlowError =>
    new FlowError(`The ${type.name} cannot be written in version ${to}: ${fault}.`, { code: 'VERSION_TOO_OLD' });
  if (lower === undefined)
    throw refuse(`its data does not fit. Use version ${versionOf(type)}, or give that a downgrade`);
  try {
    checkExact(previous.schema, lower, subjectOf(type));
  } catch (thrown) {
    if (!(thrown instanceof FlowError)) throw thrown;
    throw refuse(
      `its downgrade does not fit (${thrown.message.replace(/\.$/, '')}). That needs version ${versionOf(type)}`,
    );
  }
  const lost = firstDifference(data, upgradedOnce(type, deepFreeze(lower)));
  if (lost) throw refuse(`${formatPath('data', lost)} would be lost. That needs version ${versionOf(type)}`);
  return downgradedData(previous, lower, to);
}

function upgraded(type: StateType, state: StateAndRef): StateAndRef {
  const [from, version] = [versionOf(state), versionOf(type)];
  try {
    const next = Object.freeze({ ...state, data: upgradedData(type, state.data, from), version });
    const [before, after] = [factsOf(defined(atVersion(type, from), "a state's type"), state), factsOf(type, next)];
    const changed = (['owner', 'amount'] as const).find(
      (fact) => before[fact] && firstDifference(before[fact], after[fact]),
    );
    if (changed) throw new Error(`It changes the ${changed}.`);
    return next;
  } catch (cause) {
    const fault = `The ${type.name} ${state.ref} cannot be upgraded from version ${from} to ${version}.`;
    const message = `${fault} ${messageOf(cause)} Mend the upgrade function, and install the app again.`;
    throw new FlowError(message, { code: 'STATE_UPGRADE_FAILED', cause });
  }
}

/** An upgrade is pure, so all who read one state share its result. */
const upgrades = new WeakMap<StateAndRef, { readonly type: StateType; readonly state: StateAndRef }>();

/** A state in the shape of one version of its type. Passing over a newer one would hide it from a rule, so that throws. */
export function inShapeOf<Data>(type: StateType<Data>, state: StateAndRef): StateAndRef<Data> {
  if (versionOf(state) === versionOf(type)) return state as StateAndRef<Data>;
  if (versionOf(state) > versionOf(type)) {
    const fault = `The ${type.name} ${state.ref} has version ${versionOf(state)}, and is read as version ${versionOf(type)}.`;
    throw new FlowError(`${fault} Read it with the newer state type.`, { code: 'VERSION_TOO_OLD' });
  }
  let known = upgrades.get(state);
  if (known?.type !== type) upgrades.set(state, (known = { type, state: upgraded(type, state) }));
  return known.state as StateAndRef<Data>;
}

export function statesOfType<Data>(states: readonly StateAndRef[], type: StateType<Data>): StateAndRef<Data>[] {
  return states.filter((state) => state.type === type.name).map((state) => inShapeOf(type, state));
}

/** Whether code that was written for a version of a type can read a state of a later one: only if that just adds fields. */
export function isReadableAs(type: StateType, state: StateAndRef): boolean {
  return versionOf(state) <= versionOf(type) || knownPart(type.schema, state.data, subjectOf(type)) !== undefined;
}
