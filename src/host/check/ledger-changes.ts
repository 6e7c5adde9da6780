import { breaksHistory, needsVersion, paired, safe, type Change, type Judgement } from './change.js';
import { fieldChanges } from './field-changes.js';
import type { Fields } from './fields.js';
import { parseKey, type Lock, type LockedContract, type LockedState } from './lock.js';

const HELD_UNTIL_UPGRADED = 'A node on the earlier app holds a flow that meets it, until that node is upgraded.';
const NEW_STATE_VERSION =
  'Put it back. Make the change in a new version of the state, with previous and upgrade, and list that in a new version of its contract.';
const NEW_CONTRACT_VERSION =
  'Put it back. Make the change in a new version of the contract, with this one as previous.';
const SAME_BEHAVIOUR = 'If it does exactly what it did, accept the change.';

/** Other nodes rely on these to agree on what a state is. The others only steer this node. */
const AGREED_FUNCTIONS = ['participants', 'owner', 'amount', 'linearId'];

function dataChanges(before: Fields, after: Fields, remedy: string, prefix = ''): Judgement[] {
  return fieldChanges(before, after).map(({ effect, what }) => {
    if (effect === 'added') return safe(prefix + what, HELD_UNTIL_UPGRADED);
    if (effect === 'neutral') return safe(prefix + what);
    if (effect === 'widened')
      return needsVersion(prefix + what, `A node on the earlier app would refuse the new values for good. ${remedy}`);
    return breaksHistory(prefix + what, `What is recorded may no longer pass. ${remedy}`);
  });
}

function functionChange(name: string, was: string | undefined, is: string | undefined): Judgement {
  const what = `its ${name} function ${was === undefined ? 'is new' : is === undefined ? 'is gone' : 'has changed'}`;
  if (name === 'upgrade') {
    const remedy = 'Put it back, and mend the data in the upgrade of a further version.';
    return breaksHistory(what, `Recorded transactions were verified with what it gave. ${remedy} ${SAME_BEHAVIOUR}`);
  }
  if (!AGREED_FUNCTIONS.includes(name)) return safe(what, 'It applies from now on, on the nodes that have this app.');
  return needsVersion(what, `Nodes would disagree about the states that exist. ${NEW_STATE_VERSION} ${SAME_BEHAVIOUR}`);
}

function stateChanges(was: LockedState, is: LockedState): Judgement[] {
  const [before, after] = [was.indexes ?? [], is.indexes ?? []];
  return [
    ...dataChanges(was.fields, is.fields, NEW_STATE_VERSION),
    ...paired(was.code, is.code).flatMap(([name, old, now]) => (old === now ? [] : functionChange(name, old, now))),
    ...after.flatMap((index) =>
      before.includes(index) ? [] : safe(`the index ${index} is new`, 'A node builds it as it starts.'),
    ),
    ...before.flatMap((index) =>
      after.includes(index) ? [] : safe(`the index ${index} is gone`, 'Queries by it become slower.'),
    ),
  ];
}

function commandChanges(was: LockedContract, is: LockedContract): Judgement[] {
  return paired(was.commands, is.commands).flatMap(([name, old, now]): Judgement[] => {
    const command = `the command ${name}`;
    if (!old) return [safe(`${command} is new`, HELD_UNTIL_UPGRADED)];
    if (!now)
      return [
        breaksHistory(`${command} is gone`, `Transactions that used it could not be verified. ${NEW_CONTRACT_VERSION}`),
      ];
    const changes =
      old.fields && now.fields ? dataChanges(old.fields, now.fields, NEW_CONTRACT_VERSION, `in ${command}, `) : [];
    if (!old.fields !== !now.fields)
      changes.push(
        breaksHistory(`${command} ${now.fields ? 'now takes' : 'no longer takes'} data`, NEW_CONTRACT_VERSION),
      );
    if (old.rule !== now.rule) {
      const why = 'Earlier transactions would be judged by the new rule, and nodes would disagree about new ones.';
      changes.push(
        needsVersion(`the rule of ${command} has changed`, `${why} ${NEW_CONTRACT_VERSION} ${SAME_BEHAVIOUR}`),
      );
    }
    return changes;
  });
}

function contractChanges(was: LockedContract, is: LockedContract): Judgement[] {
  const states = paired(was.states, is.states).flatMap(([name, old, now]) => {
    if (old === now) return [];
    if (old === undefined) return safe(`it lists the new state ${name}`, HELD_UNTIL_UPGRADED);
    const what = now ? `it lists version ${now} of ${name} in place of version ${old}` : `it no longer lists ${name}`;
    return breaksHistory(what, `The states that it has made could not be verified. ${NEW_CONTRACT_VERSION}`);
  });
  const upgrades = paired(was.upgrades, is.upgrades).flatMap(([name, old, now]) => {
    if (!old) return safe(`the upgrade ${name} is new`, HELD_UNTIL_UPGRADED);
    if (old.from === now?.from && old.to === now.to && old.convert === now.convert) return [];
    const advice =
      'Transactions that applied it could not be verified. Put it back, and add an upgrade of another name.';
    return breaksHistory(`the upgrade ${name} ${now ? 'has changed' : 'is gone'}`, advice);
  });
  const retirement = is.retired
    ? safe('it is retired', 'This node signs nothing new in it. See that no peer still needs it: partiture peers')
    : safe('it is no longer retired');
  return [...states, ...commandChanges(was, is), ...upgrades, ...(was.retired === is.retired ? [] : [retirement])];
}

/** How the state types and contracts of an app differ from its lock. */
export function ledgerChanges(locked: Lock, current: Lock): Change[] {
  // A state type that is gone is told of with the contract that listed it.
  const states = paired(locked.states, current.states).flatMap(([key, was, is]) =>
    (!is ? [] : was ? stateChanges(was, is) : [safe('it is new')]).map((each): Change => ({
      kind: 'state',
      ...parseKey(key),
      ...each,
    })),
  );
  const contracts = paired(locked.contracts, current.contracts).flatMap(([key, was, is]) => {
    const gone =
      'What it has made could not be verified. Put it back. To end its use, list it under retired in a later version.';
    const judgements = !is
      ? [breaksHistory('it is gone', gone)]
      : was
        ? contractChanges(was, is)
        : [safe('it is new', HELD_UNTIL_UPGRADED)];
    return judgements.map((each): Change => ({ kind: 'contract', ...parseKey(key), ...each }));
  });
  return [...states, ...contracts];
}
