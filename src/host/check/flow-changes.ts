import { needsVersion, paired, safe, type Change, type Judgement } from './change.js';
import { fieldChanges } from './field-changes.js';
import { parseKey, type Lock, type LockedFlow } from './lock.js';

const NEW_VERSION = 'Give it a new version, and either list the earlier one too or add a migrate function.';
const LISTED_STEPS = 5;

function some(names: readonly string[]): string {
  const more = names.length - LISTED_STEPS;
  return names.slice(0, LISTED_STEPS).join(', ') + (more > 0 ? ` and ${more} more` : '');
}

function stepChanges(before: LockedFlow['steps'], after: LockedFlow['steps']): Judgement[] {
  const steps = paired(before, after).filter(([, was, is]) => was !== is);
  const added = steps.flatMap(([name, was]) => (was === undefined ? name : []));
  const gone = steps.flatMap(([name, , is]) => (is === undefined ? name : []));
  const held = steps.flatMap(([name, was]) => (was === undefined ? [] : name));
  if (steps.length === 0) return [];
  if (held.length === 0)
    return [
      safe(
        `it has new steps that come before no others: ${some(added)}`,
        'A waiting flow runs them if it comes that way.',
      ),
    ];
  const how = [added.length > 0 && `new: ${some(added)}`, gone.length > 0 && `gone: ${some(gone)}`].filter(Boolean);
  const what = `its steps have changed (${how.join('; ') || 'in their order or kind'})`;
  return [needsVersion(what, `A flow that waits in ${some(held)} would be held. ${NEW_VERSION}`)];
}

function changesWithin(was: LockedFlow, is: LockedFlow): Judgement[] {
  const changes = stepChanges(was.steps, is.steps);
  for (const { effect, what } of was.input && is.input ? fieldChanges(was.input, is.input) : []) {
    const change = `in its input, ${what}`;
    const why = 'Waiting flows keep the input that they were started with, and callers may still give such a one.';
    if (effect === 'narrowed') changes.push(needsVersion(change, `${why} ${NEW_VERSION}`));
    else
      changes.push(
        safe(change, effect === 'removed' ? 'A caller that still sends it over HTTP is refused.' : undefined),
      );
  }
  if (was.answers !== is.answers) {
    const what = `it answered ${was.answers ?? 'no flow'}, and answers ${is.answers ?? 'no flow'}`;
    changes.push(needsVersion(what, "Peers' flows would find no responder. Put it back, and add one of another name."));
  }
  if (was.schedulable && !is.schedulable) {
    const advice = 'Recorded states may still schedule it. Put that back, or accept the change once none does.';
    changes.push(needsVersion('it is no longer schedulable', advice));
  } else if (is.schedulable !== was.schedulable) changes.push(safe('it is now schedulable'));
  if (is.startableRemotely !== was.startableRemotely)
    changes.push(safe(`it ${is.startableRemotely ? 'can now' : 'can no longer'} be started over HTTP`));
  if (is.migrates !== was.migrates) {
    const advice = is.migrates ? undefined : 'A flow of an earlier version that is not installed would be held.';
    changes.push(safe(`its migrate function is ${is.migrates ? 'new' : 'gone'}`, advice));
  }
  return changes;
}

function removal(key: string, { flows }: Lock): Judgement {
  const { name, version } = parseKey(key);
  const latest = Math.max(
    ...Object.keys(flows)
      .map(parseKey)
      .map((each) => (each.name === name ? each.version : 0)),
  );
  if (latest > version && flows[`${name} v${latest}`]?.migrates)
    return safe(`it is gone, and version ${latest} migrates its waiting flows`, 'Try that on real ones with --dir.');
  const remedy =
    'Keep it listed, or give a later version a migrate function. Once no node has such a flow, accept the change.';
  return needsVersion('it is gone', `Its waiting flows would be held. ${remedy}`);
}

/** How the flows and responders of an app differ from its lock. */
export function flowChanges(locked: Lock, current: Lock): Change[] {
  return paired(locked.flows, current.flows).flatMap(([key, was, is]) => {
    const kind = (is ?? was)?.answers === undefined ? 'flow' : 'responder';
    const judgements = !is ? [removal(key, current)] : was ? changesWithin(was, is) : [safe('it is new')];
    return judgements.map((each): Change => ({ kind, ...parseKey(key), ...each }));
  });
}
