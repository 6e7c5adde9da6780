import { distance } from 'fastest-levenshtein';
import { quote } from '../errors.js';
import type { UnknownKey } from '../zod/keys.js';

export function describeUnknownKey({ key, known }: UnknownKey): string {
  const wanted = key.slice(0, 100).toLowerCase();
  const gap = (other: string): number => distance(wanted, other.toLowerCase());
  const [nearest] = known.toSorted((a, b) => gap(a) - gap(b));
  const unknown = `the key ${quote(key)} is not known`;
  if (nearest === undefined) return `${unknown}. Remove it`;
  const isNear = gap(nearest) <= Math.max(wanted.length, nearest.length) / 2;
  return isNear ? `${unknown}. The nearest is ${quote(nearest)}` : `${unknown}. The keys are ${known.join(', ')}`;
}
