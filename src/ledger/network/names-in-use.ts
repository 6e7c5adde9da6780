import { PartitureError, quote } from '../../base/errors.js';
import { looksAlike } from './name-slips.js';
import { levelFor, requireFeature } from './network-level.js';
import type { NetworkMap } from './network-map.js';
import type { ResolvedTransaction } from '../transactions/resolved-transaction.js';
import { foldText, isWideName, parseName, parseNewName } from './x500-name.js';

/** Offices of one organisation share its name, so those are told apart by the rest of theirs. */
function isLookAlike(name: string, other: string): boolean {
  const [a, b] = [parseName(name).O, parseName(other).O];
  return foldText(a) === foldText(b) ? looksAlike(name, other) : looksAlike(a, b);
}

/** Refuses a name that is about to join others, if it shows a slip of typing or could be taken for one of them. */
export function checkNewName(name: string, others: readonly string[]): void {
  parseNewName(name);
  const twin = others.find((other) => other !== name && isLookAlike(name, other));
  if (twin === undefined) return;
  const remedy = 'Check how both are spelt, and choose names that people can tell apart.';
  throw new PartitureError('NAME_CONFUSABLE', `${quote(name)} looks like ${quote(twin)}. ${remedy}`);
}

function addPartyNames(value: unknown, names: Set<string>): Set<string> {
  if (typeof value !== 'object' || value === null) return names;
  if ('key' in value && 'name' in value && typeof value.name === 'string') names.add(value.name);
  for (const inner of Object.values(value)) addPartyNames(inner, names);
  return names;
}

/**
 * Refuses a party, anywhere in new states or commands, whose name is above the network's level: a contract that reads
 * the name would get another verdict on an earlier release. A name that the states `before` hold may be carried on.
 */
export function checkNameLevels(
  network: NetworkMap,
  added: readonly { readonly data?: unknown }[],
  before: ResolvedTransaction['inputs'],
): void {
  if (network.level >= levelFor('wideNames')) return;
  const namesIn = (parts: typeof added): Set<string> =>
    addPartyNames(
      parts.map(({ data }) => data),
      new Set(),
    );
  const wide = [...namesIn(added)].filter(isWideName);
  if (wide.length === 0) return;
  const carried = namesIn(before);
  for (const name of wide) if (!carried.has(name)) requireFeature(network, 'wideNames', `The name ${quote(name)}`);
}
