import { z } from 'zod';
import { PartitureError } from '../../base/errors.js';
import { canonicalJson, deepFreeze } from '../../base/json.js';
import { publicKeySchema, type PublicKey } from './keys.js';

/** Satisfied when the weights of its satisfied members reach the threshold. */
export type CompositeKey = {
  readonly threshold: number;
  readonly members: readonly { readonly key: Key; readonly weight: number }[];
};

export type Key = PublicKey | CompositeKey;

const MAX_TOTAL_WEIGHT = 2 ** 31 - 1;

// A level of a key is three levels of JSON, and a key must fit within the default nesting limit.
const MAX_LEVELS = 16;

/** Equal keys, and only they, have equal ids. */
export function keyId(key: Key): string {
  return typeof key === 'string' ? key : canonicalJson(key, 'key');
}

function fitsLevels(key: Key, levels: number): boolean {
  return typeof key === 'string' || (levels > 0 && key.members.every((member) => fitsLevels(member.key, levels - 1)));
}

function faultOf({ threshold, members }: CompositeKey): string | undefined {
  if (!fitsLevels({ threshold, members }, MAX_LEVELS)) return `it is nested more than ${MAX_LEVELS} levels deep`;
  const isCount = (value: number): boolean => Number.isInteger(value) && value > 0;
  const total = members.reduce((sum, member) => sum + member.weight, 0);
  const ids = members.map((member) => keyId(member.key));
  if (members.length < 2) return 'it needs at least two members';
  if (!members.every((member) => isCount(member.weight))) return 'each weight must be a whole number above 0';
  if (total > MAX_TOTAL_WEIGHT) return `its weights must add up to ${MAX_TOTAL_WEIGHT} at most`;
  if (!isCount(threshold) || threshold > total) return `its threshold must be a whole number from 1 to ${total}`;
  if (new Set(ids).size < ids.length) return 'a member is listed twice';
  if (ids.some((id, index) => id < (ids[index - 1] ?? ''))) return 'its members are out of order: use compositeKey()';
  return undefined;
}

const compositeKeySchema: z.ZodType<CompositeKey, CompositeKey> = z
  .strictObject({
    threshold: z.number(),
    members: z.array(z.strictObject({ key: z.lazy(() => keySchema), weight: z.number() })),
  })
  .superRefine((key, context) => {
    const fault = faultOf(key);
    if (fault) context.addIssue({ code: 'custom', message: `not a composite key: ${fault}` });
  });

/** A public key or a composite key. */
export const keySchema: z.ZodType<Key, Key> = z.union([publicKeySchema, compositeKeySchema]);

/**
 * A key that several keys hold together. Weights default to 1 and the threshold to their total.
 *
 * @example
 * compositeKey([{ key: director.key, weight: 2 }, clerk.key, auditor.key], 2);
 */
export function compositeKey(members: readonly (Key | { key: Key; weight: number })[], threshold?: number): Key {
  const refuse = (fault: string): never => {
    throw new PartitureError('KEY_INVALID', `This composite key cannot be made: ${fault}.`);
  };
  const weighted = members.map((member) =>
    typeof member === 'object' && member !== null && 'key' in member
      ? { key: member.key, weight: member.weight }
      : { key: member, weight: 1 },
  );
  if (!weighted.every((member) => keySchema.safeParse(member.key).success)) refuse('a member is not a key');
  weighted.sort((a, b) => (keyId(a.key) < keyId(b.key) ? -1 : 1));
  const key = { threshold: threshold ?? weighted.reduce((sum, { weight }) => sum + weight, 0), members: weighted };
  const [first] = weighted;
  if (first && weighted.length === 1) {
    const fits = first.weight > 0 && key.threshold === first.weight;
    return fits ? first.key : refuse('with one member, the threshold must equal its weight, above 0');
  }
  const fault = faultOf(key);
  return fault ? refuse(fault) : deepFreeze(key);
}

export function isSatisfied(key: Key, signers: ReadonlySet<PublicKey>): boolean {
  if (typeof key === 'string') return signers.has(key);
  const weight = key.members.reduce((sum, member) => sum + (isSatisfied(member.key, signers) ? member.weight : 0), 0);
  return weight >= key.threshold;
}

/** The distinct public keys within some keys. */
export function leafKeys(keys: readonly Key[]): PublicKey[] {
  const leaves = new Set<PublicKey>();
  const add = (key: Key): void => {
    if (typeof key === 'string') leaves.add(key);
    else for (const member of key.members) add(member.key);
  };
  keys.forEach(add);
  return [...leaves];
}

/** Drops each item whose key an earlier item has. */
export function distinctByKey<T>(items: Iterable<T>, keyOf: (item: T) => Key): T[] {
  const byId = new Map<string, T>();
  for (const item of items) {
    const id = keyId(keyOf(item));
    if (!byId.has(id)) byId.set(id, item);
  }
  return [...byId.values()];
}
