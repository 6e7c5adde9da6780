import { PartitureError } from '../../base/errors.js';
import { seededRandom } from '../seeded-random.js';

/** Choices that a seed decides. A workload must make all of its choices with these, or its runs cannot be replayed. */
export interface Dice {
  /** A whole number from `min` to `max`, both included. */
  readonly int: (min: number, max: number) => number;
  readonly chance: (probability: number) => boolean;
  /** Throws for an empty list. */
  readonly pick: <T>(items: readonly T[]) => T;
  readonly shuffle: <T>(items: readonly T[]) => T[];
}

const POOL_BYTES = 256;

/** Each purpose has dice of its own, so that leaving one fault out changes as little else as it can. */
export function diceFor(...purpose: readonly (string | number)[]): Dice {
  const random = seededRandom(purpose.join('/'));
  let pool = new DataView(random(POOL_BYTES).buffer);
  let used = 0;
  const fraction = (): number => {
    if (used === POOL_BYTES) [pool, used] = [new DataView(random(POOL_BYTES).buffer), 0];
    return pool.getUint32((used += 4) - 4) / 2 ** 32;
  };
  const int: Dice['int'] = (min, max) => min + Math.floor(fraction() * (max - min + 1));
  return {
    int,
    chance: (probability) => fraction() < probability,
    pick<T>(items: readonly T[]): T {
      if (items.length > 0) return items[int(0, items.length - 1)] as T;
      throw new PartitureError('ARGUMENT_INVALID', 'There is nothing to pick from. Check for an empty list first.');
    },
    shuffle: (items) =>
      items
        .map((item) => ({ item, place: fraction() }))
        .sort((a, b) => a.place - b.place)
        .map(({ item }) => item),
  };
}
